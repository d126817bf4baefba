"""Draws a simulation's power and sample sizes. It needs the `plot` extra."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from monitor.simulation.summary import Summary

MOST_ROWS = 30
_COLOURS = ("#1f6feb", "#9aa4af")
_PANELS = {"rejected": "Chance of rejection", "mean_n": "Mean sample size"}


def plot(path: Path, title: str, labels: Sequence[str], designs: Mapping[str, Summary]) -> None:
    labels = labels[:MOST_ROWS]
    figure = Figure(figsize=(10, 1.9 + 0.5 * len(labels)), layout="constrained")
    rows, height = np.arange(len(labels)), 0.8 / len(designs)
    for axes, (measure, heading) in zip(
        figure.subplots(1, 2, sharey=True), _PANELS.items(), strict=True
    ):
        for index, (name, summary) in enumerate(designs.items()):
            found = [getattr(group, measure) for group in summary.hypotheses[:MOST_ROWS]]
            values, lows, highs = np.array([(e.value, e.low, e.high) for e in found]).T
            places = rows - 0.4 + (index + 0.5) * height
            errors = np.abs([values - lows, highs - values])
            bars = axes.barh(places, values, height, xerr=errors, label=name, color=_COLOURS[index])
            axes.bar_label(bars, [f"{value:.3g}" for value in values], padding=4, fontsize=8)
        axes.set_title(heading)
        axes.margins(x=0.12)
        axes.set_yticks(rows, labels, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    axes.invert_yaxis()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path, dpi=130)
