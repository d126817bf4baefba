"""Searches for a breach of the two conditions of the paper's theorem. Finding none is no proof."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import bdtrc, ndtr

from monitor.compiled import Floats
from monitor.procedures.custom import Names, RejectionFunction, Rule

_FALSE_ALARM = 1e-5
"""The chance that a valid function is reported for the single-step condition."""
_MOST_TRUE_SETS = 16
_ERRORS_EXPECTED = 100
_MOST_DRAWS = 20_000


@dataclass(frozen=True)
class Findings:
    """Each of the first two describes a breach, or is None."""

    monotonicity: str | None
    single_step: str | None
    worst_error_rate: float
    """The highest simulated chance of rejecting a true hypothesis in a single step."""

    @property
    def ok(self) -> bool:
        return self.monotonicity is None and self.single_step is None

    def __str__(self) -> str:
        return " ".join(filter(None, (self.monotonicity, self.single_step))) or (
            "No breach of monotonicity was found, and the highest simulated single-step error "
            f"rate was {self.worst_error_rate:.3g}."
        )


def check_rejection_function(
    function: RejectionFunction | Rule,
    hypotheses: Sequence[str],
    *,
    alpha: float = 0.05,
    trials: int = 5_000,
    seed: int = 0,
) -> Findings:
    """Try `trials` random cases for monotonicity, and simulate the single-step condition."""
    rho = (
        function
        if isinstance(function, RejectionFunction)
        else RejectionFunction(function, False, None)
    )
    random, names = np.random.RandomState(seed), list(hypotheses)
    counterexamples = (_try_monotonicity(rho, names, alpha, random) for _ in range(trials))
    monotonicity = next(filter(None, counterexamples), None)
    single_step, worst = _simulate_single_step(rho, names, alpha, random)
    return Findings(monotonicity, single_step, worst)


@cache
def check_once(function: RejectionFunction, hypotheses: tuple[str, ...], alpha: float) -> Findings:
    return check_rejection_function(function, hypotheses, alpha=alpha)


def _try_monotonicity(
    rho: RejectionFunction, names: list[str], alpha: float, random: np.random.RandomState
) -> str | None:
    def some(among: Sequence[str]) -> Names:
        share = random.uniform()
        return frozenset(name for name in among if random.uniform() < share * share)

    def falling(rejected: Names, accepted: Names, p: dict[str, float]) -> Names:
        active = {name: p[name] for name in names if name not in rejected | accepted}
        return rho(rejected, accepted, active, alpha) if active else frozenset()

    # Levels lie between about alpha / k and alpha, so that is where the p-values are put.
    near = alpha * np.exp(random.uniform(-np.log(3 * len(names)), 0.7, len(names)))
    drawn = np.where(random.uniform(size=len(names)) < 0.8, near, random.uniform(size=len(names)))
    p = {name: min(1.0, float(f"{x:.2g}")) for name, x in zip(names, drawn, strict=True)}
    smaller = some(names)
    larger, accepted = smaller | some(names), some([n for n in names if n not in smaller])
    before = falling(smaller, accepted, p)
    if lost := before - falling(larger, frozenset(), p) - larger:
        return (
            f"It is not monotone: with p = {p}, it rejects {_show(lost)} when R = {_show(smaller)} "
            f"and A = {_show(accepted)}, but not when R = {_show(larger)} and A = {{}}."
        )
    # Streams reach their smallest p-values at different looks, so less must never reject less.
    lower = p | {name: p[name] / 2 for name in some(names)}
    if lost := before - falling(smaller, accepted, lower):
        return (
            f"It is not monotone in the evidence: when R = {_show(smaller)} and A = "
            f"{_show(accepted)}, it rejects {_show(lost)} with p = {p}, but not with p = {lower}."
        )
    return None


def _simulate_single_step(
    rho: RejectionFunction, names: list[str], alpha: float, random: np.random.RandomState
) -> tuple[str | None, float]:
    """With the false hypotheses rejected, the true ones' smallest p-values are at best uniform."""
    draws, rates = min(_MOST_DRAWS, round(_ERRORS_EXPECTED / alpha)), []
    for true in _true_sets(rho, names, random):
        false = frozenset(names) - set(true)
        for dependence, p in _uniforms(len(true), draws, rho.independent, random):
            cases = (dict(zip(true, row, strict=True)) for row in p.tolist())
            errors = sum(bool(rho(false, frozenset(), case, alpha)) for case in cases)
            rates.append((errors, true, dependence))
    errors, true, dependence = max(rates, key=lambda rate: rate[0], default=(0, [], ""))
    if errors and bdtrc(errors - 1, draws, alpha) * len(rates) < _FALSE_ALARM:
        return (
            f"It breaks the single-step condition: when just {_show(frozenset(true))} are true, "
            f"with {dependence} streams, it rejects one of them in {errors / draws:.1%} of "
            f"{draws:,} draws, and alpha is {alpha:g}."
        ), errors / draws
    return None, errors / draws


def _true_sets(
    rho: RejectionFunction, names: list[str], random: np.random.RandomState
) -> list[list[str]]:
    if len(names) <= 12:
        sets = [list(c) for size in range(len(names), 0, -1) for c in combinations(names, size)]
    else:
        sizes = [len(names), *random.randint(1, len(names), 4_000)]
        sets = [[names[j] for j in sorted(random.permutation(len(names))[:size])] for size in sizes]
    sets = [each for each in sets if rho.possible is None or rho.possible(frozenset(each))]
    rest = random.permutation(len(sets))[: _MOST_TRUE_SETS - 1]
    return [sets[index] for index in sorted({0, *rest})] if sets else []


def _uniforms(
    count: int, draws: int, only_independent: bool, random: np.random.RandomState
) -> Iterator[tuple[str, Floats]]:
    yield "independent", random.uniform(size=(draws, count))
    if only_independent or count == 1:
        return
    common = random.uniform(size=(draws, 1))
    yield "identical", np.repeat(common, count, axis=1)
    yield "opposed", (common + np.arange(count) / count) % 1
    normals = random.standard_normal((draws, count)) + random.standard_normal((draws, 1))
    yield "correlated", ndtr(normals / np.sqrt(2))


def _show(names: Names) -> str:
    return "{" + ", ".join(sorted(names)) + "}"
