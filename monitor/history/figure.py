"""Draws a decision with Matplotlib. It needs the `plot` extra."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from monitor.explain.account import measure_of, word_for
from monitor.family.decision import Decision
from monitor.history.trace import Trace

_BLUE, _GREY, _RED = "#1a59b8", "#566170", "#b52020"


def figure_of(trace: Trace, decision: Decision, title: str) -> Figure:
    def along(xs: Any) -> Any:
        return np.asarray(xs).astype(np.int64).astype("datetime64[us]") if trace.is_timed else xs

    trace = trace.take(np.argsort(trace.xs, kind="stable"))
    figure, xs = Figure(figsize=(9, 5), layout="constrained"), along(trace.xs)
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    (_values if trace.estimates is None else _estimates)(above, trace, xs)
    (_way if trace.watching else _p_values)(below, trace, xs)
    for axes in (above, below):
        if decision.is_watched and np.isfinite(onset := trace.onset_of(decision)):
            axes.axvline(along(onset), color=_GREY, linestyle=":", label="onset")
        if np.isfinite(at := trace.place_of(decision)):
            axes.axvline(along(at), color=_RED, label=word_for(decision, trace.stated))
        axes.spines[["top", "right"]].set_visible(False)
    if trace.is_timed:
        below.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    else:
        below.set_xlabel("observation")
    figure.legend(*above.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(title, parse_math=False)
    return figure


def _values(axes: Any, trace: Trace, xs: Any) -> None:
    axes.plot(xs, trace.values, color=_BLUE, linewidth=1, label="observed")
    if np.isfinite(trace.expected).any():
        name = "expected" if trace.watching else "null"
        axes.plot(xs, trace.expected, color=_GREY, linestyle="--", linewidth=1, label=name)
    is_sure = np.isfinite(trace.low) & (np.isfinite(trace.levels) | (not trace.watching))
    if is_sure.any():
        style = {"color": _BLUE, "alpha": 0.15, "linewidth": 0, "label": "usual range (99%)"}
        axes.fill_between(xs, trace.low, trace.high, is_sure, **style)


def _estimates(axes: Any, trace: Trace, xs: Any) -> None:
    assert trace.estimates is not None
    known = np.isfinite(trace.estimates)
    axes.plot(xs[known], trace.estimates[known], color=_BLUE, label="estimate so far")
    for (name, values), colour in zip(trace.references.items(), (_GREY, _RED), strict=True):
        for value in values:
            axes.axhline(value, color=colour, linestyle="--", linewidth=1, label=name)
    axes.set_ylabel(measure_of(trace.stated)[0])


def _way(axes: Any, trace: Trace, xs: Any) -> None:
    axes.plot(xs, np.minimum(100 * trace.way, 150), color=_BLUE, linewidth=1)
    axes.axhline(100, color=_RED, linewidth=1)
    axes.set_ylabel("way to an alarm, %")


def _p_values(axes: Any, trace: Trace, xs: Any) -> None:
    looked = np.isfinite(trace.p_values)
    axes.semilogy(xs[looked], trace.p_values[looked], color=_BLUE, linewidth=1)
    axes.step(xs, trace.levels, where="mid", color=_RED, linewidth=1)
    axes.invert_yaxis()
    axes.set_ylabel("p-value")
