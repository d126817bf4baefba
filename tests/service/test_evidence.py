import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.family.observations import NO_TIME, Keys, Observations
from monitor.log.base import LARGEST_MESSAGE, Partition
from monitor.service import evidence

runs = st.lists(
    st.tuples(st.sampled_from([0, 1, -5, 10**15, NO_TIME, -1 - NO_TIME]), st.integers(1, 30)),
    min_size=1,
    max_size=6,
)


def sent(times, streams=1, per_record=1):
    count = np.arange(len(times))
    observations = Observations(
        entry=(count % per_record).astype(np.int32),
        values=np.random.default_rng(0).normal(size=(len(times), 1)),
        record=count // per_record,
        time=times,
        stream=Keys((count % streams).astype(np.int32), [f"s{i}" for i in range(streams)]),
    )
    return evidence.Evidence("f", "print", Partition("in", 3), 2**40 + count // 7, observations)


def columns(*parts):
    def of(found):
        given, (codes, labels) = found.observations, found.observations.stream
        numbers = found.offsets, given.entry, given.values[:, 0], given.record, given.time
        return zip(*(each.tolist() for each in numbers), (labels[c] for c in codes), strict=True)

    return [row for part in parts for row in of(part)]


@given(runs, st.sampled_from([1, 256, 257]))
def test_evidence_comes_back_as_it_was_sent(times, streams):
    original = sent(np.repeat(*zip(*times, strict=True)), streams)

    (message,) = evidence.encode(original)

    assert columns(evidence.decode(message)) == columns(original)


@pytest.mark.parametrize("streams", [256, 257, 70_000])
def test_a_large_batch_is_cut_between_records(streams):
    original = sent(np.arange(150_000) // 1_000, streams, per_record=3)

    messages = list(evidence.encode(original))

    parts = [evidence.decode(message) for message in messages]
    assert (len(messages) > 1, max(map(len, messages)) <= LARGEST_MESSAGE) == (True, True)
    assert {part.observations.entry[0] for part in parts} == {0}
    assert columns(*parts) == columns(original)
