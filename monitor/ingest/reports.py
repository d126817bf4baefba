"""Reads the `reported` argument of `Family.observe`."""

from dataclasses import replace

import numpy as np

from monitor.errors import InputError
from monitor.family.design import Design
from monitor.family.observations import Observations
from monitor.ingest.arrays import Time
from monitor.ingest.extract import is_premature
from monitor.ingest.refusal import shown
from monitor.ingest.table import Column


def with_reports(design: Design, observations: Observations, given: Time | None) -> Observations:
    takes_it = np.array([bool(hypothesis.reported) for hypothesis in design.hypotheses])
    if given is None:
        if takes_it.any() and takes_it[observations.entry].any():
            raise InputError('`reported` is needed, since the design has "reported".')
        return observations
    if not takes_it.any():
        raise InputError('`reported` needs a design with "reported".')
    array = np.ravel(np.asarray(given))
    cells = (array.astype("datetime64[us]") if array.dtype.kind == "M" else array).tolist()
    times, flaws = Column(cells).times
    if flaws.any():
        raise InputError(f"`reported` has {shown(cells[np.argmax(flaws)])}, which is not a time.")
    count = int(observations.record.max(initial=-1)) + 1
    if len(times) not in (1, count):
        raise InputError(f'"reported" has {len(times)} items, but there are {count} values.')
    reported = np.broadcast_to(times, count)[observations.record]
    reported = np.where(takes_it[observations.entry], reported, observations.time)
    if (premature := is_premature(observations.time, reported)).any():
        position = observations.record[np.argmax(premature)]
        raise InputError(f"value {position} has a `time` after its `reported`. Mend one of them.")
    return replace(observations, time=reported, happened=observations.time)
