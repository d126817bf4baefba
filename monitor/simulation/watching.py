"""Simulates a `watch` family: a quiet stretch, and then the stated change."""

from dataclasses import replace

import msgspec
import numpy as np

from monitor.engine.machines import machine_for
from monitor.family.plan import Plan
from monitor.simulation.scenarios import Stated
from monitor.simulation.summary import Estimate, mean, proportion


class Detection(msgspec.Struct, frozen=True, kw_only=True):
    hypothesis: str
    truth: float
    found: Estimate
    """The chance of an alarm within `horizon` observations of the change."""
    mean_delay: Estimate | None
    """In observations, among those found."""


class WatchReport(msgspec.Struct, frozen=True, kw_only=True):
    family: str
    alpha: float
    period: int
    paths: int
    seed: int
    horizon: int
    false_alarms_per_period: Estimate
    changes: list[Detection]


def simulate_path(plan: Plan, scenario: Stated, seed: int, path: int) -> tuple[int, list[float]]:
    """False alarms in the quiet stretch, and the delay for one stream of each changed entry."""
    random, machine = np.random.default_rng([seed, path]), machine_for(plan)
    made = []
    for stretch in (replace(scenario, effects={}), scenario)[: 1 + bool(scenario.effects)]:
        observations = replace(stretch.paths(plan, 1, random), instance=None)
        made.append([d for d in machine.feed(observations).decisions if d.decision == "reject"])
    delays = []
    for entry in scenario.effects:
        changed = plan.design.hypotheses[entry].name, (None, "0")
        sizes = [d.n for d in made[1] if d.hypothesis == changed[0] and d.stream in changed[1]]
        delays.append(min(sizes, default=np.inf) - scenario.length)
    return len(made[0]), delays


def summarise(
    plan: Plan, scenario: Stated, seed: int, results: list[tuple[int, list[float]]]
) -> WatchReport:
    design, period = plan.design, plan.design.period or 1
    rate = mean(np.array([false_alarms for false_alarms, _ in results]) * period / scenario.length)
    if not rate.value:  # With none seen, the 95% limit is about three in all the paths.
        rate = Estimate(0.0, 0.0, 3.69 * period / scenario.length / len(results))
    changes = []
    for index, (entry, truth) in enumerate(scenario.effects.items()):
        delays = np.array([each[index] for _, each in results])
        found = np.isfinite(delays)
        changes.append(
            Detection(
                hypothesis=design.hypotheses[entry].name,
                truth=truth,
                found=proportion(found),
                mean_delay=mean(delays[found]) if found.sum() > 1 else None,
            )
        )
    return WatchReport(
        family=design.name,
        alpha=design.alpha,
        period=period,
        paths=len(results),
        seed=seed,
        horizon=scenario.length,
        false_alarms_per_period=Estimate(rate.value, max(0.0, rate.low), rate.high),
        changes=changes,
    )
