import signal
from pathlib import Path

import pytest

from tests.support.wards import OUTBREAK, WARDS, counts
from tools.deployment import MONITOR, eventually


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_a_reload_during_the_start_waits_for_the_daemon(embedded):
    daemon = embedded.launch(embedded.configure(WARDS), launcher=MONITOR)
    libraries = Path(f"/proc/{daemon.process.pid}/maps")
    eventually(lambda: "numpy" in libraries.read_text(), "the slow imports")

    daemon.process.send_signal(signal.SIGHUP)

    eventually(lambda: daemon.answers("/-/ready") and daemon.events("reloaded"), "the reload")
    daemon.post(embedded.topic, counts("A", OUTBREAK))
    assert (len(daemon.wait_for(1)), daemon.stop()) == (1, 0)
