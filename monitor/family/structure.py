"""Builds a design's procedure, and refuses any structure that would not keep the promise."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any

from monitor import plugins
from monitor.errors import ConfigError, located, quoted, unknown
from monitor.family.design import Design, Hypothesis
from monitor.procedures.base import Procedure
from monitor.procedures.bonferroni import Bonferroni
from monitor.procedures.checker import check_once
from monitor.procedures.closed import Closed, waiting_sets
from monitor.procedures.custom import Custom, RejectionFunction
from monitor.procedures.fdr import Fdr
from monitor.procedures.graph import Graph
from monitor.procedures.holm import Holm
from monitor.procedures.in_order import InOrder
from monitor.procedures.step_down import StepDown
from monitor.stats.parameters import checked

Builder = Callable[[Design, dict[str, Any]], Procedure]
"""Takes a design, and the arguments that every procedure has."""

WATCH = "watch"
"""The one built-in procedure whose builder is not here, but in `watch.plan`."""

_ROUNDING = 1e-9
_FAMILY_KEYS = {"order": "in-order", "exclusive": "in-order"}
_FAMILY_KEYS |= dict.fromkeys(("period", "budget", "maintenance"), WATCH)
_HYPOTHESIS_KEYS = {
    "intersection_of": "closed",
    "implies": "closed",
    "weight": "graph",
    "transitions": "graph",
} | dict.fromkeys(
    ("step", "bucket", "timezone", "lateness", "reported", "counter", "total", "sparse", "streams"),
    WATCH,
)
_HYPOTHESIS_KEYS |= dict.fromkeys(("groups", "expire_after"), WATCH)


def builder_of(name: str) -> Builder:
    assert name != WATCH, "a watch design needs a WatchPlan"
    return _BUILDERS.get(name) or partial(_custom, _own_function(name))


def build_procedure(design: Design, build: Builder) -> Procedure:
    _refuse_foreign_keys(design, _FAMILY_KEYS, design.procedure)
    if design.beta and design.procedure != "holm" and not design.has_margins:
        raise ConfigError('"beta" needs procedure = "holm", or a "margin". Set one, or remove it.')
    if design.closure != "marcus" and design.procedure != "closed":
        raise ConfigError('"closure" needs procedure = "closed". Set that, or remove it.')
    for hypothesis in design.hypotheses:
        with located(f'hypothesis "{hypothesis.name}"'):
            _refuse_foreign_keys(hypothesis, _HYPOTHESIS_KEYS, design.procedure)
    implied_by = _links(design, lambda h: h.implied_by)
    _in_dependency_order(design, implied_by, "implied_by")
    most = 1e12 if design.procedure == WATCH else 1  # A mean number of alarms, or a chance.
    common = {
        "alpha": checked("alpha", design.alpha, above=0, below=most),
        "sizes": tuple((h.max_streams or 1) + h.total if h.test else 0 for h in design.hypotheses),
        "implied_by": {entry: premises for entry, premises in implied_by.items() if premises},
    }
    if (beta := design.acceptance_bound) is not None and (beta or design.has_margins):
        common["beta"] = checked("beta", beta, above=0, below=1)
    return build(design, common | {"accepts_first": design.has_margins})


def refuse_if_withdrawn(design: Design) -> None:
    """Stored state of such a design still opens, but no new family gets it."""
    if design.exclusive and any(hypothesis.max_streams for hypothesis in design.hypotheses):
        raise ConfigError(
            '"exclusive" gives each stream of "by" the whole of alpha, which holds only if at most '
            'one stream can be unchanged. Remove "exclusive", and raise "revision" if it runs.'
        )


def _holm(design: Design, common: dict[str, Any]) -> Procedure:
    if "beta" not in common:
        raise ConfigError(
            'procedure "holm" needs "beta", the bound on the chance of any false acceptance. '
            'Set it, or use "step-down" to bound false alarms alone.'
        )
    return Holm(**common)


def _fdr(design: Design, common: dict[str, Any]) -> Procedure:
    if common["implied_by"]:
        raise ConfigError(
            'procedure "fdr" allows some rejections to be false, so nothing follows from them. '
            'Remove "implied_by".'
        )
    return Fdr(**common)


def _in_order(design: Design, common: dict[str, Any]) -> Procedure:
    order = design.order or [[hypothesis.name] for hypothesis in design.hypotheses]
    with located("order"):
        stages = tuple(_entries(design, stage) for stage in order)
        listed = [name for stage in order for name in stage]
        for hypothesis in design.hypotheses:
            if (times := listed.count(hypothesis.name)) != 1:
                raise ConfigError(
                    f'"{hypothesis.name}" is listed {times} times. '
                    "Put every hypothesis in exactly one stage."
                )
    return InOrder(stages=stages, exclusive=design.exclusive, **common)


def _closed(design: Design, common: dict[str, Any]) -> Procedure:
    _refuse_streams(design)
    implied = _links(design, lambda h: [*h.intersection_of, *h.implies])
    conditions: list[frozenset[int]] = [frozenset()] * len(design.hypotheses)
    members: dict[int, frozenset[int]] = {}
    for entry in _in_dependency_order(design, implied, "intersection_of and implies"):
        hypothesis = design.hypotheses[entry]
        if any(not conditions[other] for other in implied[entry]):
            raise ConfigError(
                f'hypothesis "{hypothesis.name}": it is built on one that has "implied_by", '
                "which stands outside the closure. Name only tested hypotheses and intersections."
            )
        own = [] if hypothesis.intersection_of or hypothesis.implied_by else [entry]
        conditions[entry] = frozenset(own).union(*(conditions[other] for other in implied[entry]))
        if hypothesis.intersection_of and not hypothesis.test:
            members[entry] = frozenset().union(*(members.get(m, {m}) for m in implied[entry]))
    _check_closed([h.name for h in design.hypotheses], conditions)
    waits_for = waiting_sets(conditions, by_dimension=design.closure == "dimension")
    return Closed(waits_for=waits_for, members=members, **common)


def _check_closed(names: Sequence[str], conditions: Sequence[frozenset[int]]) -> None:
    declared = set(conditions)
    for (one, first), (other, second) in combinations(zip(names, conditions, strict=True), 2):
        if first and first == second:
            raise ConfigError(f'"{one}" and "{other}" are the same hypothesis. Remove one.')
        if first | second not in declared:
            raise ConfigError(
                f'the family is not closed: it lacks the intersection of "{one}" and "{other}". '
                f'Add a hypothesis with intersection_of = ["{one}", "{other}"], or say that one '
                '"implies" the other. If no intersection has a test of its own, "step-down" is '
                "the same procedure."
            )


def _graph(design: Design, common: dict[str, Any]) -> Procedure:
    _refuse_streams(design)
    transitions = []
    for hypothesis in design.hypotheses:
        with located(f'hypothesis "{hypothesis.name}"'):
            edges = hypothesis.transitions or {}
            targets = [design.hypotheses[entry] for entry in _entries(design, edges)]
            if hypothesis in targets:
                raise ConfigError("it has a transition to itself. Remove that one.")
            if (edges or hypothesis.weight) and not all(h.test for h in (hypothesis, *targets)):
                raise ConfigError("only tested hypotheses can hold or pass on weight.")
            row = [edges.get(other.name, 0.0) for other in design.hypotheses]
            transitions.append(_shares("transitions", row))
    weights = _shares("weights", [hypothesis.weight or 0.0 for hypothesis in design.hypotheses])
    return Graph(weights=weights, transitions=tuple(transitions), **common)


def _shares(what: str, shares: Sequence[float]) -> tuple[float, ...]:
    if not all(share >= 0 for share in shares):
        raise ConfigError(f"{what} must be at least 0.")
    if sum(shares) > 1 + _ROUNDING:
        raise ConfigError(
            f"{what} add up to {sum(shares):g}, which would spend more than alpha. "
            "Lower them to a total of at most 1."
        )
    return tuple(shares)


def _own_function(name: str) -> RejectionFunction:
    found = plugins.find(plugins.PROCEDURES, name)
    if found is None:
        choices = {*_BUILDERS, WATCH, *plugins.installed(plugins.PROCEDURES)}
        raise ConfigError(unknown("procedure", name, choices))
    if not isinstance(found, RejectionFunction):
        raise ConfigError(f'procedure "{name}" must be marked with @monitor.rejection_function.')
    return found


def _custom(function: RejectionFunction, design: Design, common: dict[str, Any]) -> Procedure:
    _refuse_streams(design)
    names = {entry: h.name for entry, h in enumerate(design.hypotheses) if h.test}
    findings = check_once(function, tuple(names.values()), common["alpha"])
    if not findings.ok:
        raise ConfigError(f'procedure "{design.procedure}" cannot keep the promise. {findings}')
    return Custom(function=function, names=names, **common)


_BUILDERS: dict[str, Builder] = {
    "bonferroni": lambda _, common: Bonferroni(**common),
    "step-down": lambda _, common: StepDown(**common),
    "holm": _holm,
    "fdr": _fdr,
    "in-order": _in_order,
    "closed": _closed,
    "graph": _graph,
}


def _refuse_foreign_keys(given: object, owners: Mapping[str, str], procedure: str) -> None:
    for key, owner in owners.items():
        # An empty list of groups still asks for the group of all streams.
        is_set = getattr(given, key) or (key == "groups" and getattr(given, key) is not None)
        if is_set and owner != procedure:
            raise ConfigError(f'"{key}" needs procedure = "{owner}". Set that, or remove it.')


def _refuse_streams(design: Design) -> None:
    for hypothesis in design.hypotheses:
        if hypothesis.max_streams:
            raise ConfigError(
                f'hypothesis "{hypothesis.name}": procedure "{design.procedure}" relates named '
                'hypotheses, so it cannot use "by". Declare each stream, or use "each".'
            )


def _entries(design: Design, names: Iterable[str]) -> tuple[int, ...]:
    declared = {hypothesis.name: entry for entry, hypothesis in enumerate(design.hypotheses)}
    try:
        return tuple(declared[name] for name in names)
    except KeyError as error:
        raise ConfigError(unknown("hypothesis name", error.args[0], declared)) from None


def _links(
    design: Design, names: Callable[[Hypothesis], Sequence[str]]
) -> dict[int, tuple[int, ...]]:
    links = {}
    for entry, hypothesis in enumerate(design.hypotheses):
        with located(f'hypothesis "{hypothesis.name}"'):
            links[entry] = _entries(design, names(hypothesis)) if names(hypothesis) else ()
    return links


def _in_dependency_order(design: Design, links: dict[int, tuple[int, ...]], key: str) -> list[int]:
    try:
        return list(TopologicalSorter(links).static_order())
    except CycleError as error:
        circle = quoted(design.hypotheses[entry].name for entry in error.args[1])
        raise ConfigError(f"the links in {key} run in a circle: {circle}. Remove one.") from None
