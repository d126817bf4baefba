"""`monitor run`."""

from pathlib import Path

import structlog

from monitor import waiting
from monitor.cache import DiskCalibrator, cache_directory
from monitor.config.load import load, plan
from monitor.service.daemon import Daemon
from monitor.telemetry import logs


def run(path: Path, level: logs.Level) -> None:
    logs.configure(level)
    waiting.announce_with(lambda notice: structlog.get_logger().info("compiling", detail=notice))
    config = load(path)
    Daemon(config, plan(config, DiskCalibrator(cache_directory(), _log_progress))).run()


def _log_progress(label: str, done: float) -> None:
    structlog.get_logger().info("calibrating", boundary=label, done=f"{done:.0%}")
