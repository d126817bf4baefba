"""Lays out a learned hypothesis's state, and runs its detector."""

import numpy as np

from monitor.compiled import Codes, Floats
from monitor.durations import DAY, YEAR
from monitor.stats.parameters import Parameters
from monitor.watch.almanac import Almanac
from monitor.watch.laws import LEVEL
from monitor.watch.learned import calibration, detector, hindsight
from monitor.watch.learned.footprint import FOOTPRINT, UNMARKED
from monitor.watch.learned.forecast import profile, smooth
from monitor.watch.learned.forecast.baseline import FEWEST, Working
from monitor.watch.learned.forecast.cycles import cycles_of
from monitor.watch.learned.lessons import Pupil
from monitor.watch.learned.settings import Settings
from monitor.watch.learned.shapes import SHAPES
from monitor.watch.learned.views.names import LENGTHS, WINDOWS, shares_of
from monitor.watch.learned.views.windows import COUNT_SUMS
from monitor.watch.records import Record, part_of, record, rows_as
from monitor.watch.timeline.passes import Batch, Timeline

_DEFAULT_MEMORY, _CYCLES_REMEMBERED = 2_000.0, 4
_YEARS_REMEMBERED = 5
"""For weeks or months, as is usual in surveillance."""


class Learner:
    def __init__(
        self, given: Parameters, kind: int, almanac: Almanac, timeline: Timeline | None
    ) -> None:
        """A group has no timeline."""
        self.cycles = cycles_of(almanac)
        memory = given.number("memory", "", _default_memory(almanac), above=19)
        warmup = 0 if given.warmup is None else given.number("warmup", "", above=FEWEST - 1)
        adapt_after = given.number("adapt_after", "", max(20.0, memory // 8), above=9)
        # All are floats, so that one compiled kernel serves every hypothesis.
        self.settings = Settings(*map(float, (kind, given.sign, memory, warmup, adapt_after)))
        self.size = smooth.HARMONICS_AT + 2 * int(self.cycles["harmonics"].sum())
        self.priors = np.zeros(self.size)
        smooth.prior_variances(self.cycles, self.settings, self.priors)
        self._tables = shares_of(kind, given.sign, not timeline), calibration.priors_of(kind)
        # What a stream has no use for shrinks to one element, so that one kernel serves all.
        self.layout = record(
            fit=("f8", (self.size + self.size**2,)),
            stream=detector.STREAM,
            counts=("f8", (1, 1)) if kind == LEVEL else COUNT_SUMS,
            visits=(profile.VISIT, (max(len(self.cycles), 1),)),
            slots=(profile.SLOT, (max(int(self.cycles["slots"].sum()), 1),)),
            **(timeline.parts if timeline else {}),
            **({"revisions": hindsight.REVISIONS} if almanac.step else {}),
        )
        self._step = float(almanac.step)
        is_plain = kind == LEVEL and not len(self.cycles)
        self._loop = detector.watch_plain if is_plain else detector.watch

    def watch(
        self,
        state: Floats,
        pools: Record,
        owners: Codes,
        slots: Codes,
        values: Floats,
        ticks: Floats,
        looks: Floats,
        overtaken: Floats,
    ) -> list[Record]:
        """Gives the footprint of each alarm from which a stream recovered."""
        stream, counts, visits, profiles = (
            part_of(state, self.layout, name) for name in ("stream", "counts", "visits", "slots")
        )
        start, found, room = 0, list[Record](), np.empty(len(slots), FOOTPRINT)
        while start < len(slots):
            start, ended = self._loop(
                (state, stream, counts, visits, profiles, pools),
                (owners, slots, values, ticks, looks, overtaken, room),
                (*self._tables, np.zeros(SHAPES)),
                self._working(),
                start,
            )
            found += list(room[:ended].copy())
            if ended and (mark := found[-1]["mark"]):
                found[-1]["mark"] = UNMARKED
                self.pupil(state, slots[start - 1]).learn(found[-1], mark)
        return found

    def pupil(self, state: Floats, slot: int) -> Pupil:
        return Pupil(rows_as(self.layout, state)[slot], self.cycles, self.settings)

    def review(self, state: Floats, batch: Batch, ticks: Floats, entries: Record) -> int:
        return hindsight.review(
            state,
            part_of(state, self.layout, "stream"),
            part_of(state, self.layout, "clock"),
            part_of(state, self.layout, "revisions"),
            self._room_for_a_copy(state),
            batch.slots,
            batch.values,
            ticks,
            entries,
            self._step,
            self._working(),
        )

    def forecasts(self, state: Floats, tick: Floats, weight: float) -> Floats:
        """See `hindsight.forecasts`. A stream that has none gets zeros."""
        found = np.zeros((len(state), 4))
        hindsight.forecasts(
            state,
            part_of(state, self.layout, "stream"),
            part_of(state, self.layout, "clock"),
            self._room_for_a_copy(state),
            tick,
            self._step,
            weight,
            self._working(),
            found,
        )
        return found

    def lend(self, state: Floats, source: int, target: int) -> None:
        """Copy what one stream has learned to another, but nothing of its own recent past."""
        rows = rows_as(self.layout, state)
        for name in ("fit", "stream", "visits", "slots"):
            rows[name][target] = rows[name][source]
        for name in ("time", "started"):
            rows["clock"][name][target] = rows["clock"][name][source]
        stream = rows["stream"][target : target + 1]
        for name in ("n", "episode", "details", "trail"):
            stream[name] = 0
        stream["views"]["sums"]["excesses"], stream["views"]["spreads"] = 0, 1

    def doubt_level(self, state: Floats, slot: int, variance: float) -> None:
        """On the link scale, and for a level in units of its noise."""
        rows_as(self.layout, state)["fit"][slot, self.size] += variance

    def _room_for_a_copy(self, state: Floats) -> hindsight.Copy:
        table = np.empty((2, state.shape[1]))
        rows = rows_as(self.layout, table)
        return table, rows["stream"], rows["visits"], rows["slots"]

    def _working(self) -> Working:
        scratch = np.zeros((4, self.size))
        scratch[0], scratch[2, smooth.LEVEL_AT] = self.priors, 1
        return self.settings, self.cycles, scratch

    def wandering(self, state: Floats, slots: Codes) -> Floats:
        """The variance of the longest window's sums, over what an autoregression would give."""
        streams = rows_as(self.layout, state)["stream"]
        long = streams["views"]["scales"][slots, WINDOWS - 1]
        rho = np.maximum(streams["baseline"]["noise"]["correlation"]["used"][slots], 0)
        shown = long["total"] / np.maximum(long["weight"], 4 * LENGTHS[WINDOWS - 1])
        return np.asarray(shown * (1 - rho) / (1 + rho), dtype=np.float64)


def _default_memory(almanac: Almanac) -> float:
    if almanac.step >= 7 * DAY and not almanac.is_bucketed:
        return max(20.0, round(_YEARS_REMEMBERED * YEAR / almanac.step))
    lengths = (almanac.steps_in(season) or 0 for season in almanac.seasons)
    return max(_DEFAULT_MEMORY, _CYCLES_REMEMBERED * max(lengths, default=0))
