"""The `monitor` command. `commands` declares the arguments, and each command has its own file."""

import gc
import os
import signal
import sys

from monitor import waiting
from monitor.errors import ConfigError, MonitorError

COLLECTOR_THRESHOLD = 200_000
"""Modules form no garbage and records no cycles. The default would rescan both endlessly."""


def main() -> None:
    if sys.argv[1:2] == ["run"] and hasattr(signal, "SIGHUP"):
        # A reload that is asked for during the slow start waits until the daemon can take it.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from monitor.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads only take memory.
    gc.set_threshold(COLLECTOR_THRESHOLD)
    waiting.announce_with(lambda notice: print(notice, file=sys.stderr))
    try:
        app()
    except MonitorError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
