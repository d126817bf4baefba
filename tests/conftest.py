import ctypes
import gc
import os
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

os.environ["MONITOR_CACHE_DIR"] = str(Path(__file__).parents[1] / ".cache" / "calibration")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin, on cores that workers need.

from tools import zygote
from tools.deployment import ROOT, Deployment, wait_for_the_zygote
from tools.kafka.broker import Broker, favour_starting
from tools.kafka.cluster import ThreeBrokers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=3_000)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=10)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


favour_starting()

BROKER = "MONITOR_TEST_BROKER"
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
OUTSIDE = {"broker", "three_brokers", "embedded", "deployment", "browser", "fragile"}
"""Fixtures that start servers."""


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="One case of each test that is quick.")


def pytest_configure(config):
    """Workers share one compilation and one broker. A run with none starts what it needs."""
    if hasattr(config, "workerinput") or not config.getoption("numprocesses", None):
        return
    started = ExitStack()
    config.add_cleanup(started.close)
    address = os.environ[zygote.ADDRESS] = (
        f"{started.enter_context(tempfile.TemporaryDirectory())}/s"
    )
    serving = f"{sys.executable} -m tools.zygote {address} || touch {address}"
    started.enter_context(subprocess.Popen(["sh", "-c", serving], cwd=ROOT, stdin=subprocess.PIPE))
    if not config.getoption("quick"):
        os.environ[BROKER] = started.enter_context(Broker()).address


def pytest_sessionfinish(session):
    address = os.environ.get(zygote.ADDRESS)
    is_worker = hasattr(session.config, "workerinput")
    if address and not is_worker and (notes := zygote.unrehearsed(address)).exists():
        print(f"\nmonitor/service/rehearsal.py does not reach these:\n{notes.read_text()}")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and report.when == "call":
        used = {each for each in item.funcargs.values() if isinstance(each, Deployment)}
        report.sections += [("daemon", log) for each in used for log in each.ends_of_logs()]
    return report


def pytest_collection_finish():
    gc.freeze()  # Or each sweep goes through numba and every collected test.
    gc.set_threshold(20_000)
    with suppress(AttributeError, OSError):  # glibc would fetch fresh pages for each large array.
        for option, size in ((M_TRIM_THRESHOLD, 2**28), (M_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(option, size)


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda each: not each.get_closest_marker("installs"))  # They need no compiler.
    if config.getoption("quick"):
        first_cases = {}
        for each in items:
            if not OUTSIDE & {*each.fixturenames} and not each.get_closest_marker("slow"):
                first_cases.setdefault(each.nodeid.partition("[")[0], each)
        items[:] = first_cases.values()


@pytest.fixture(autouse=True)
def _compiled(request):
    """Or each worker would compile the same loops."""
    if not request.node.get_closest_marker("installs"):
        wait_for_the_zygote()


@pytest.fixture(scope="session")
def broker():
    if BROKER in os.environ:
        yield SimpleNamespace(address=os.environ[BROKER])
        return
    with Broker() as running:
        yield running


@pytest.fixture(scope="module")
def _three_brokers():
    with ThreeBrokers() as running:
        yield running


@pytest.fixture
def three_brokers(_three_brokers):
    """A module's tests share it. Each finds it whole, whatever the last one did to it."""
    _three_brokers.mend()
    return _three_brokers


@pytest.fixture
def unique():
    """A name that no other test uses on the shared broker."""
    return f"t{uuid.uuid4().hex[:10]}"


@pytest.fixture
def embedded(tmp_path):
    with Deployment(tmp_path) as deployment:
        yield deployment


@pytest.fixture
def on_kafka(tmp_path, broker, unique):
    with Deployment(tmp_path, broker.address, unique) as deployment:
        yield deployment


@pytest.fixture
def on_three_brokers(tmp_path, three_brokers, unique):
    with Deployment(tmp_path, three_brokers.address, unique) as deployment:
        yield deployment


@pytest.fixture(params=["embedded", "on_kafka"])
def deployment(request):
    return request.getfixturevalue(request.param)
