"""A family's machine with its history, fed with no daemon."""

import tomllib
from pathlib import Path

import numpy as np

from monitor.cache import shared_calibrator
from monitor.config.families import read_family
from monitor.engine.machines import machine_for
from monitor.engine.plans import plan_for
from monitor.family.observations import NO_TIME, Keys, Observations
from monitor.history.rings import History

Z = 'name = "f"\ntopic = "t"\ntest = "z"\nsd = 1\n'
BY = Z + 'by = "s"\nmax_streams = {}\n'
WATCH = 'procedure = "watch"\nperiod = 1000\n'


def family_of(text):
    return read_family(tomllib.loads(text), Path())


def machine_of(text):
    return machine_for(plan_for(family_of(text).design, shared_calibrator()))


def started(text, *most_points):
    machine = machine_of(text)
    return machine, History(machine, *most_points)


def feed(machine, values, streams=None, instances=None, seconds=None, weight=0):
    def keys(given):
        labels, codes = np.unique(list(given), return_inverse=True)
        return Keys(codes.astype(np.int32), list(map(str, labels)))

    table = np.zeros((len(values), machine.plan.value_width))
    table[:, 0] = values
    table[:, 1:2] = weight
    observations = Observations(
        entry=np.zeros(len(values), dtype=np.int32),
        values=table,
        record=np.arange(len(values)),
        time=np.full(len(values), NO_TIME) if seconds is None else np.array(seconds) * 10**6,
        stream=None if streams is None else keys(streams),
        instance=None if instances is None else keys(instances),
    )
    return machine.feed(observations).decisions
