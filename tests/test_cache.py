import numpy as np

from monitor import cache
from monitor.cache import DiskCalibrator

SIZES = np.array([1.0, 2.0])


def obtain(directory, value, sizes=SIZES, report=None):
    def compute(progress):
        progress(0.5)
        return np.array([value])

    return DiskCalibrator(directory, report).table("label", sizes, compute)[0]


def test_a_table_is_reused_only_for_the_same_checkpoints(tmp_path):
    assert [obtain(tmp_path, 1), obtain(tmp_path, 2), obtain(tmp_path, 3, SIZES + 1)] == [1, 1, 3]


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    obtain(tmp_path, 1.0)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes().replace(np.float64(1).tobytes(), np.float64(9).tobytes()))

    assert obtain(tmp_path, 2) == 2
    assert obtain(file / "not a directory", 3) == 3


def test_progress_shows_only_when_calibration_is_long(monkeypatch, capsys):
    obtain(None, 1)
    assert capsys.readouterr().err == ""

    monkeypatch.setattr(cache, "_QUIET_SECONDS", 0)
    obtain(None, 1)
    assert capsys.readouterr() == ("", "Calibrating the label: 50%\n")
