"""The merge sort, with blocks so small that a few rows take every path."""

import tempfile
import tracemalloc
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.errors import MonitorError
from monitor.family.observations import Keys, Observations
from monitor.service.ordering import sorter
from monitor.service.ordering.blocks import Block


def block_of(times, first):
    """Each row's number is in every column. Neighbours at one time share a record, in pairs."""
    times, numbers = np.array(times, dtype=np.int64), first + np.arange(len(times))
    observations = Observations(
        entry=(numbers % 2).astype(np.int32),
        values=numbers[:, None] * 1.0,
        record=np.maximum(numbers // 2 * 2, first),
        time=times,
        stream=Keys((numbers % 7).astype(np.int32), list("0123456")).take(slice(None)),
    )
    return Block.of(observations, times, row=numbers)


@given(st.lists(st.lists(st.integers(-3, 12), min_size=1, max_size=9), max_size=25), st.booleans())
def test_any_batches_come_back_stably_sorted_in_batches_of_the_same_sizes(batches, presorted):
    times, sizes = [time for batch in batches for time in batch], list(map(len, batches))
    times = sorted(times) if presorted else times
    small = patch.multiple(sorter, ROWS_IN_A_RUN=6, ROWS_IN_A_BLOCK=2, RUNS_IN_A_MERGE=2)
    with small, closing(sorter.Sorter()) as sorting:
        for end, size in zip(np.cumsum(sizes), sizes, strict=True):
            sorting.add(block_of(times[end - size : end], end - size))

        blocks = list(sorting.blocks())

    rows = [
        (found.time[i], block.columns["row"][i], found.values[i, 0], found.stream.labels[code])
        for block in blocks
        for found in [block.observations()]
        for i, code in enumerate(found.stream.codes)
    ]
    assert rows == sorted((time, row, row, str(row % 7)) for row, time in enumerate(times))
    assert [len(block) for block in blocks] == sizes
    assert sorting.in_order == (times == sorted(times))


def test_memory_stays_flat_at_ten_times_the_size():
    def peak(batches):
        random = np.random.default_rng(0)
        tracemalloc.start()
        with closing(sorter.Sorter()) as sorting:
            for batch in range(batches):
                sorting.add(block_of(random.integers(10**6, size=8_192), batch * 8_192))
            assert sum(len(block) for block in sorting.blocks()) == batches * 8_192
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(80) < 1.5 * peak(8)


def test_a_temporary_directory_that_cannot_be_written_is_a_clear_error(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))

    with closing(sorter.Sorter()) as sorting, pytest.raises(MonitorError, match="Set TMPDIR"):
        sorting.add(block_of(range(100_000), 0))
