"""A hypothesis's settings under `watch`, checked and turned into a detector."""

from dataclasses import fields

import numpy as np

from monitor.boundaries.calibrator import Calibrator
from monitor.boundaries.checkpoints import Checkpoints
from monitor.compiled import Bools, Codes, Floats
from monitor.durations import parse_duration
from monitor.errors import ConfigError, quoted
from monitor.stats import registry
from monitor.stats.base import (
    VALUE,
    WEIGHT,
    Conditions,
    P,
    SequentialTest,
    columns,
    is_level,
)
from monitor.stats.kinds.counts import BinomialModel, CountModel, PoissonModel
from monitor.stats.parameters import Parameters, checked
from monitor.watch import detector
from monitor.watch.layout import (
    BETS,
    COUNT,
    E_VALUE,
    LEVEL,
    RATE,
    SETTINGS,
    STREAM,
    STREAM_WIDTH,
    Record,
)
from monitor.watch.pool import POOL_WIDTH

_LEARNING = frozenset({"baseline", "season", "memory", "warmup", "adapt_after"})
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
_HARMONICS = 3
_MOST_SEASONS = 3
_DEFAULT_MEMORY, _DEFAULT_WARMUP = 2_000.0, 100.0


def keys_of(test: str) -> frozenset[str]:
    if test not in KEYS:
        registry.find(test)
        raise ConfigError(f'test "{test}" cannot watch for changes. Choose from {quoted(KEYS)}.')
    return KEYS[test]


class ChangeTest(SequentialTest):
    statistic_name = "mean Shiryaev-Roberts statistic"
    detail_size = detector.DETAIL_SIZE

    def __init__(
        self,
        parameters: Parameters,
        threshold: float,
        checkpoints: Checkpoints,
        calibrator: Calibrator,
    ) -> None:
        super().__init__(parameters, checkpoints, calibrator)
        self.kind, self.learned = _KINDS[parameters.test or ""], _is_learned(parameters)
        self.guarantee = "approximate" if self.learned else "exact"
        self.method = f"Shiryaev-Roberts, {'learned' if self.learned else 'known'} baseline"
        self.assumptions = _KNOWN_ASSUMPTIONS[self.kind]
        if self.learned:
            self.assumptions = "a stream whose past, apart from its alarms, shows what is normal"
        self.sign = 1 if self.kind == E_VALUE else self.sign
        self.cycles = _cycles(parameters.season)
        size = 1 + 2 * int(self.cycles[:, 2].sum())
        self.state_size = STREAM_WIDTH + 2 * (size + size * size) * (size > 1)
        self._counts = self._count_model()
        self.null = self._counts.null if self._counts else parameters.number("null", "", 0.0)
        self.weight = self._weight()
        """`expected` or `trials`, or None if each observation brings its own."""
        self.settings = np.zeros(1, SETTINGS)
        for key, value in self._settings(threshold).items():
            self.settings[key] = value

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

    def _settings(self, threshold: float) -> dict[str, float]:
        given = self.parameters
        counted, timed = (
            self.cycles[self.cycles[:, 1] == flag, 0].max(initial=0) for flag in (0, 1)
        )
        memory = given.number("memory", "", max(_DEFAULT_MEMORY, 4 * counted), above=19)
        needs_sd = self.kind == LEVEL and not self.learned
        meaning = 'the known standard deviation, or use test "t" to learn it'
        return {
            "kind": self.kind,
            "learned": self.learned,
            "sign": self.sign,
            "threshold": threshold,
            "null": 1.0 if self.kind == E_VALUE else self.null,
            "sd": given.number("sd", meaning, None if needs_sd else 1.0, above=0),
            "memory": memory,
            "warmup": given.number("warmup", "", max(_DEFAULT_WARMUP, 2 * counted), above=19),
            "warmup_time": 2 * timed if given.warmup is None else 0.0,
            "adapt_after": given.number("adapt_after", "", max(20.0, memory // 8), above=9),
        }

    def update(
        self, state: Floats, slots: Codes, values: Floats, looks: Floats, pool: Floats | None = None
    ) -> None:
        """`pool` is the state that the streams share."""
        shared = np.zeros(POOL_WIDTH) if pool is None else pool
        streams, size = self.streams(state), 1 + 2 * int(self.cycles[:, 2].sum())
        scratch = np.ones(size), np.empty(size), np.ones(BETS)
        detector.watch(
            streams, state, slots, values, looks, self.settings, self.cycles, shared, scratch
        )

    @staticmethod
    def streams(state: Floats) -> Record:
        """The same memory, with named fields."""
        return state[:, :STREAM_WIDTH].view(STREAM)[:, 0]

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
        settings = self.settings[0]
        seasons = " and two seasons" if settings["warmup_time"] else ""
        return (
            f"for {settings['warmup']:,.0f} observations{seasons} before any alarm, and then from "
            f"about the last {settings['memory']:,.0f}. A change that lasts "
            f"{settings['adapt_after']:,.0f} becomes the new normal"
        )

    def hypothesis(self) -> str:
        return {1: "a rise", -1: "a fall", 0: "a rise or a fall"}[self.sign]

    def draw(self, normals: Floats, truth: float, conditions: Conditions) -> Floats:
        if self._counts and self.kind == COUNT and self.learned:
            # The level is unknown to the design, so the simulation chooses it.
            level = (conditions.per_record or 1.0) if self.parameters.expected is None else 1.0
            return self._counts.draw(normals, truth * level, conditions)
        if self._counts:
            chosen = self.learned and truth == self.null
            return self._counts.draw(
                normals, conditions.control_rate if chosen else truth, conditions
            )
        if self.kind == E_VALUE:
            return columns(np.exp(normals + truth - 0.5))
        sd = conditions.sd or self.settings["sd"][0]
        return columns((self.weight or 0.0) + truth + sd * normals, 0.0)


def _is_learned(parameters: Parameters) -> bool:
    stated = parameters.null is not None or parameters.expected is not None
    known = parameters.test in ("z", "e-value") or (stated and parameters.test != "t")
    if parameters.baseline == "known" and not known:
        raise ConfigError(
            'baseline "known" needs "expected" or "null" for counts, "null" for rates, '
            'or test "z" with "sd" for levels.'
        )
    if parameters.baseline == "learned" and parameters.null is not None:
        raise ConfigError('baseline "learned" finds the null itself. Remove "null".')
    if known and parameters.baseline != "learned":
        for key in (f.name for f in fields(Parameters) if f.name in _LEARNING - {"baseline"}):
            if getattr(parameters, key) is not None:
                raise ConfigError(
                    f'"{key}" is for a learned baseline, and this one is stated. Remove it, or set '
                    'baseline = "learned" to learn on top of "expected".'
                )
        return False
    return True


def _cycles(season: object) -> Floats:
    seasons = season if isinstance(season, list | tuple) else [] if season is None else [season]
    if len(seasons) > _MOST_SEASONS:
        raise ConfigError(f"season may list at most {_MOST_SEASONS} cycles.")
    rows: list[list[float]] = []
    for each in seasons:
        if isinstance(each, str):
            rows.append([parse_duration("season", each), 1, _HARMONICS])
        else:
            length = checked("season", each, above=1.99, below=1e9)
            rows.append([length, 0, min(_HARMONICS, length // 2)])
    return np.array(rows, dtype=np.float64).reshape(-1, 3)
