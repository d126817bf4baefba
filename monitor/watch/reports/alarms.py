"""One alarm for a change, whether the open buckets or the complete ones show it first.

The detector sees a change only once its buckets are complete. If an early alarm covered the
change's onset, the detector's alarm is not announced, unless it lasts far longer.
"""

import math

import numpy as np

from monitor.compiled import Floats
from monitor.stats.base import ESTIMATE, STATISTIC, P
from monitor.watch import looks
from monitor.watch.looks import ALARM, EPISODE, EVENT, NEW_NORMAL, NOTHING, OPEN, PHASE, RECOVERED
from monitor.watch.records import Record
from monitor.watch.reports import nowcast
from monitor.watch.reports.nowcast import Nowcast

NONE, EARLY, COMPLETE = range(3)
"""Values of `announced`."""
FIELDS = (
    "announced",
    "rounds",
    "complete_open",
    "needed_now",  # For an early alarm, or 0 if the stream can have none.
    "covered_until",  # The newest bucket of the last early alarm.
    "open_for",  # The rest describe the early alarm. This is 0 while there is none.
    "calm_for",
    "window",
    "evidence",
    "needed",
    "onset_time",
    "onset_n",
    "estimate",
    "expected",
    "change",
)

_CALM_P, _CALM_LOOKS, _CALM_WINDOW = 0.07, 2, 7
_LONGEST_SPIKE = 3


def follow(stream: Record, seen: Nowcast, starts: list[int], is_stated: bool, priming: bool) -> int:
    """Take one stream's look at its open buckets, and give the event to announce."""
    windows, ending = nowcast.windows_within(len(starts)), NOTHING
    if not stream["open_for"]:
        _consider(stream, seen, starts, is_stated)
    else:
        stream["open_for"] += 1
        is_calm = seen.p_values[windows <= max(stream["window"], _CALM_WINDOW)].min() > _CALM_P
        stream["calm_for"] = (stream["calm_for"] + 1) * is_calm
        if stream["calm_for"] >= _CALM_LOOKS:
            ending = RECOVERED
        elif stream["open_for"] > 2 * len(starts) and not stream["complete_open"]:
            ending = NEW_NORMAL  # The cases are no more, so they are reported sooner.
            nowcast.forget(stream)
    if not stream["open_for"]:
        return NOTHING
    if stream["announced"] != COMPLETE:
        stream["covered_until"] = starts[0]
    if ending != NOTHING:
        stream["open_for"] = 0
        return _withdraw(stream, EARLY, ending)
    return _announce(stream, EARLY, priming)


def evidence_of(seen: Nowcast, covered_until: Floats, starts: list[int]) -> Floats:
    """Each window's share of the level over its p-value, or 0 if an earlier alarm covered it."""
    windows = nowcast.windows_within(len(starts))
    is_news = np.array(starts)[windows - 1] > covered_until
    return np.asarray(is_news / seen.p_values / len(windows))


def _consider(stream: Record, seen: Nowcast, starts: list[int], is_stated: bool) -> None:
    windows, needed = nowcast.windows_within(len(starts)), stream["needed_now"]
    evidence = evidence_of(seen, stream["covered_until"], starts)
    if evidence[best := int(np.argmax(evidence))] < needed:
        return
    means = stream["means"][: windows[best]]
    stream["open_for"], stream["calm_for"], stream["window"] = 1, 0, windows[best]
    stream["evidence"], stream["needed"] = evidence[best], needed
    stream["onset_time"], stream["expected"] = starts[windows[best] - 1], means[means > 0].mean()
    stream["estimate"] = stream["expected"] * (seen.cases[best] / seen.mean[best] - 1)
    kind = looks.SPIKE if windows[best] <= _LONGEST_SPIKE else looks.SHIFT
    stream["change"] = 0 if is_stated else kind


def merge(
    stream: Record, look: Floats, overtaken: Floats, time: int, starts: list[int], priming: bool
) -> None:
    """Rewrite the detector's look at a complete bucket, and any that ends an overtaken alarm."""
    if overtaken[EVENT]:
        overtaken[EVENT] = _withdraw(stream, COMPLETE, int(overtaken[EVENT]))
        overtaken[EPISODE] = stream["rounds"]
    event, covered, is_open = int(look[EVENT]), stream["covered_until"], look[PHASE] == OPEN
    stream["complete_open"], look[EVENT] = is_open, NOTHING
    if event == NEW_NORMAL and stream["open_for"]:
        stream["open_for"], stream["covered_until"] = 0, starts[0]
        if stream["announced"] == EARLY:
            look[EVENT] = _withdraw(stream, EARLY, event)
            describe(stream, look)
    if is_open:
        if look[looks.ONSET_TIME] > covered or time > covered + starts[0] - starts[-1]:
            look[EVENT] = _announce(stream, COMPLETE, priming)
    elif stream["announced"] == COMPLETE:
        look[EVENT] = _withdraw(stream, COMPLETE, event or RECOVERED)
    if stream["announced"] == EARLY:
        describe(stream, look)
    elif is_open and not (stream["announced"] or priming):
        look[PHASE], look[P], look[STATISTIC], look[ESTIMATE] = looks.WATCHING, 1, 0, math.nan


def describe(stream: Record, look: Floats) -> None:
    """Make it a look at the early alarm."""
    look[PHASE] = OPEN if stream["announced"] else looks.WATCHING
    look[STATISTIC], look[P] = stream["evidence"], 1 / stream["evidence"]
    look[looks.NEEDED], look[looks.ONSET_TIME] = stream["needed"], stream["onset_time"]
    look[ESTIMATE], look[looks.CHANGE] = stream["estimate"], stream["change"]
    look[looks.ONSET_N], look[EPISODE] = stream["onset_n"], stream["rounds"]


def close(stream: Record, starts: list[int]) -> None:
    """On an operator's word. The cases that are known so far raise no other."""
    stream["announced"] = stream["open_for"] = stream["complete_open"] = 0
    stream["covered_until"] = starts[0]


def _announce(stream: Record, source: int, priming: bool) -> int:
    if stream["announced"] or priming:
        return NOTHING
    stream["announced"] = source
    stream["rounds"] += 1
    return ALARM


def _withdraw(stream: Record, source: int, ending: int) -> int:
    if stream["announced"] != source:
        return NOTHING
    stream["announced"] = NONE
    return ending
