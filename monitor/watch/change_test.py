"""A hypothesis's settings under `watch`, checked and turned into a detector."""

from typing import NamedTuple

import numpy as np

from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.compiled import Bools, Codes, Floats
from monitor.errors import ConfigError, quoted
from monitor.family.design import Hypothesis
from monitor.family.observations import Fate
from monitor.stats import registry
from monitor.stats.base import VALUE, WEIGHT, Conditions, P, SequentialTest, columns, is_level
from monitor.stats.kinds.counts import BinomialModel, CountModel, PoissonModel
from monitor.stats.parameters import Parameters, parameters_of
from monitor.watch import clock, stated
from monitor.watch.almanac import Almanac
from monitor.watch.bets import BETS
from monitor.watch.laws import COUNT, E_VALUE, LEVEL, RATE
from monitor.watch.learned.calibration import POOL
from monitor.watch.learned.detector import warm_up_for
from monitor.watch.learned.learner import Learner
from monitor.watch.looks import DETAIL_SIZE
from monitor.watch.records import Record, part_of, record, rows_as, width_of
from monitor.watch.timeline.ledger import ENTRY
from monitor.watch.timeline.passes import Batch, Timeline

LEARNING_KEYS = ("season", "holidays", "memory", "warmup", "adapt_after")
_LEARNING = frozenset({"baseline", *LEARNING_KEYS})
KEYS = {
    "z": frozenset({"direction", "null", "expected", "sd"}),
    "t": _LEARNING | {"direction", "expected"},
    "poisson": _LEARNING | {"direction", "null", "expected"},
    "binomial": _LEARNING | {"direction", "null", "trials"},
    "e-value": frozenset(),
}
_KINDS = {"z": LEVEL, "t": LEVEL, "poisson": COUNT, "binomial": RATE, "e-value": E_VALUE}
_KNOWN_ASSUMPTIONS = {
    LEVEL: "independent normal observations with the stated mean and sd",
    COUNT: PoissonModel.assumptions,
    RATE: BinomialModel.assumptions,
    E_VALUE: "values whose null mean, given the earlier ones, is at most 1",
}


def keys_of(test: str) -> frozenset[str]:
    if test not in KEYS:
        registry.find(test)
        raise ConfigError(f'test "{test}" cannot watch for changes. Choose from {quoted(KEYS)}.')
    return KEYS[test]


class Allowance(NamedTuple):
    threshold: float
    spacing: float
    """Under a `budget`, the mean time between this hypothesis's false alarms. Otherwise 0."""


class Tables(NamedTuple):
    """A hypothesis's state: a row for each stream, and then two for each instance."""

    state: Floats
    live: Floats
    pools: Floats


class Terms(NamedTuple):
    """What the rest of the family makes of some observations."""

    crowding: float = 1.0
    """How many times `max_streams` there are, if it was lowered."""
    inherited: Floats | None = None
    """What each adds to its level."""
    paused: Bools | None = None


class Watched(NamedTuple):
    ticks: Floats
    footprints: list[Record]


class ChangeTest(SequentialTest):
    detail_size = DETAIL_SIZE

    def __init__(
        self,
        hypothesis: Hypothesis,
        allowance: Allowance,
        checkpoints: Checkpoints,
        calibrator: Calibrator,
    ) -> None:
        super().__init__(parameters := parameters_of(hypothesis), checkpoints, calibrator)
        self.kind, learned = _KINDS[parameters.test or ""], is_learned(parameters)
        self.sign = 1 if self.kind == E_VALUE else self.sign
        self.almanac = almanac = Almanac(hypothesis)
        self.timeline = Timeline(hypothesis, almanac, self.kind, allowance.spacing, learned)
        self.timed = self.timeline.timed
        self._counts = self._count_model()
        self.null = self._counts.null if self._counts else parameters.number("null", "", 0.0)
        self.weight = self._weight()
        """`expected` or `trials`, or None if each observation brings its own."""
        most_streams = (hypothesis.max_streams or 1) + hypothesis.total
        self._allowance, self._most_streams = allowance, most_streams
        self.strictest = self.threshold_at(almanac.step)
        """The threshold once every stream is live. Under a budget it is known only with a step."""
        self.learner = Learner(parameters, self.kind, almanac, self.timeline) if learned else None
        self._sd = 1.0
        if self.learner:
            self.guarantee, self.method = "approximate", "calibrated views, learned baseline"
            self.assumptions = "a stream whose past, apart from its alarms, shows what is normal"
            self.statistic_name = "a view's share of the level over its p-value"
            self.layout = self.learner.layout
        else:
            self.method = "Shiryaev-Roberts, known baseline"
            self.assumptions = _KNOWN_ASSUMPTIONS[self.kind]
            self.statistic_name = "mean Shiryaev-Roberts statistic"
            self.layout = record(stream=stated.STREAM, **self.timeline.parts)
            meaning = 'the known standard deviation, or use test "t" to learn it'
            self._sd = parameters.number(
                "sd", meaning, None if self.kind == LEVEL else 1.0, above=0
            )
        if hypothesis.reported and self.sign >= 0:
            self.guarantee = "approximate"
            self.assumptions += ", reported about as promptly as before"
        self.needs_whole_buckets = learned or self.sign <= 0
        """Missing events are harmless only to a test of rises that learns nothing."""
        self.timeline.layout = self.layout
        self.state_size = width_of(self.layout)
        self.pool_size = width_of(POOL) if learned else 0

    def threshold_at(self, step: int) -> float:
        """With every stream live, and observations this many microseconds apart."""
        if not self._allowance.spacing:
            return self._allowance.threshold
        wanted = self._most_streams * self._allowance.spacing / step if step else clock.STRICTEST
        return min(max(wanted, clock.LOOSEST), clock.STRICTEST)

    def threshold_among(self, live: int) -> float:
        """For a hypothesis with steps."""
        if not self._allowance.spacing:
            return self._allowance.threshold
        wanted = live * self._allowance.spacing / self.almanac.step
        return min(max(wanted, clock.LOOSEST), clock.STRICTEST)

    def _count_model(self) -> CountModel | None:
        parameters = self.parameters
        model: CountModel
        if self.kind == COUNT:
            model = PoissonModel(parameters, default_null=1.0)
        elif self.kind == RATE:
            model = BinomialModel(parameters, parameters.number("null", "", 0.5, above=0, below=1))
        else:
            self.domain = "a number, at least 0" if self.kind == E_VALUE else self.domain
            return None
        self.domain, self.possible_truths = model.domain, (0.0, min(model.upper_limit, 1e6))
        return model

    def _weight(self) -> float | None:
        if self._counts:
            return self._counts.weight or None
        if isinstance(self.parameters.expected, str):
            return None
        return 1.0 if self.kind == E_VALUE else self.parameters.number("expected", "", 0.0)

    def update(self, state: Floats, slots: Codes, values: Floats, looks: Floats) -> None:
        raise NotImplementedError("a watched stream needs its times and its pool: use `watch`")

    def watch(
        self, tables: Tables, batch: Batch, looks: Floats, overtaken: Floats, terms: Terms
    ) -> Watched:
        """Fill in the looks, and the last one of any alarm that was overtaken."""
        timeline, state = self.timeline, tables.state
        # With no need of event time, one tick serves every observation.
        each_its_own = timeline.parts or terms.paused is not None
        ticks = timeline.ticks_at(batch.times if each_its_own else batch.times[:1])
        ticks[:, clock.THRESHOLD] = self.strictest * terms.crowding
        timeline.take_increases(state, batch, ticks)
        if terms.paused is not None:
            ticks[terms.paused, clock.FATE] = Fate.MAINTENANCE
        if not timeline.parts:
            return Watched(ticks, self._detect(tables, batch, ticks, looks, overtaken))
        entries, start, entered, footprints = np.empty(len(looks), ENTRY), 0, 0, []
        while start < len(looks):
            if start == entered:
                rest = slice(start, None)
                entered += timeline.enter(
                    state, tables.live, batch.part(rest), ticks[rest], entries[rest]
                )
                if terms.inherited is not None:
                    _add_to_levels(ticks[start:entered], terms.inherited[start:entered])
            part = slice(start, entered)
            start += self._review(state, batch.part(part), ticks[part], entries[part])
            part = slice(part.start, start)
            timeline.advance(state, batch.part(part), ticks[part])
            ended = self._detect(
                tables, batch.part(part), ticks[part], looks[part], overtaken[part]
            )
            for footprint in ended:
                footprint["at"] += part.start
                footprints.append(footprint)
            timeline.settle(state, batch.slots[part], entries[part], looks[part])
        return Watched(ticks, footprints)

    def _review(self, state: Floats, batch: Batch, ticks: Floats, entries: Record) -> int:
        """Deal with the corrections. Gives how many records can go to the detector together."""
        if not (self.almanac.step and np.any(ticks[:, clock.FATE] == Fate.CORRECTION)):
            return len(ticks)  # Most files have none, and so never wait for that loop to compile.
        if self.learner:
            return self.learner.review(state, batch, ticks, entries)
        return stated.review(batch.values, ticks, entries, self._stated_settings(), np.ones(BETS))

    def _detect(
        self, tables: Tables, batch: Batch, ticks: Floats, looks: Floats, overtaken: Floats
    ) -> list[Record]:
        slots, owners, values, _, _ = batch
        if self.learner:
            pools = rows_as(POOL, tables.pools)
            return self.learner.watch(
                tables.state, pools, owners, slots, values, ticks, looks, overtaken
            )
        streams = part_of(tables.state, self.layout, "stream")
        stated.watch(streams, slots, values, ticks, looks, self._stated_settings(), np.ones(BETS))
        return []

    def _stated_settings(self) -> Record:
        null = 1.0 if self.kind == E_VALUE else self.null
        return np.array([(self.kind, self.sign, null, self._sd)], stated.SETTINGS)

    def forecasts(self, state: Floats, time: int) -> Floats:
        """Of each stream's count at a time that it has not reached."""
        assert self.learner
        return self.learner.forecasts(
            state, self.timeline.ticks_at(np.array([time]))[0], self.weight or 1.0
        )

    def p_values(self, looks: Floats) -> Floats:
        return looks[:, P]

    def admits(self, values: Floats) -> Bools:
        if self._counts:
            return self._counts.admits(values)
        sound = is_level(values[:, VALUE])
        if self.weight is None:
            sound &= is_level(values[:, WEIGHT])
        return sound & (values[:, VALUE] >= 0) if self.kind == E_VALUE else sound

    def threshold(self, level: float) -> str:
        return f"{self.statistic_name} >= {1 / level:,.0f}"

    def learning(self) -> str:
        assert self.learner
        settings, seasons = self.learner.settings, len(self.learner.cycles)
        needed = settings.warmup or np.ceil(warm_up_for(self.strictest, self.kind))
        wait = f"{needed:,.0f} observations"
        if not settings.warmup:
            several = " of its shortest season and one of its longest" * (seasons > 1)
            wait = f"up to {wait}" + f", and for two cycles{several}," * bool(seasons)
        return (
            f"for {wait} before any alarm, and then from about the last "
            f"{settings.memory:,.0f}. A change that lasts {settings.adapt_after:,.0f} "
            "becomes the new normal"
        )

    def hypothesis(self) -> str:
        return {1: "a rise", -1: "a fall", 0: "a rise or a fall"}[self.sign]

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        if self._counts and self.kind == COUNT and self.learner:
            # The level is unknown to the design, so the simulation chooses it.
            level = (conditions.per_record or 1.0) if self.parameters.expected is None else 1.0
            return self._counts.draw(normals, truth * level, conditions)
        if self._counts:
            chosen = self.learner and truth == self.null
            return self._counts.draw(
                normals, conditions.control_rate if chosen else truth, conditions
            )
        if self.kind == E_VALUE:
            return columns(np.exp(normals + truth - 0.5))
        sd = conditions.sd or self._sd
        return columns((self.weight or 0.0) + truth + sd * normals, 0.0)


def _add_to_levels(ticks: Floats, inherited: Floats) -> None:
    heirs = (ticks[:, clock.FATE] == 0) & (inherited > 0)
    raised = 1 / (1 / ticks[heirs, clock.THRESHOLD] + inherited[heirs])
    ticks[heirs, clock.THRESHOLD] = np.maximum(raised, clock.LOOSEST)


def states_baseline(test: str | None, null: object, expected: object) -> bool:
    stated = null is not None or expected is not None
    return test in ("z", "e-value") or (stated and test != "t")


def is_learned(parameters: Parameters) -> bool:
    known = states_baseline(parameters.test, parameters.null, parameters.expected)
    if parameters.baseline == "known" and not known:
        raise ConfigError(
            'baseline "known" needs "expected" or "null" for counts, "null" for rates, '
            'or test "z" with "sd" for levels.'
        )
    if parameters.baseline == "learned" and parameters.null is not None:
        raise ConfigError('baseline "learned" finds the null itself. Remove "null".')
    if known and parameters.baseline != "learned":
        for key in LEARNING_KEYS:
            if getattr(parameters, key) is not None:
                raise ConfigError(
                    f'"{key}" is for a learned baseline, and this one is stated. Remove it, or set '
                    'baseline = "learned" to learn on top of "expected".'
                )
        return False
    return True
