"""A view's variance, over the one that it would have if the residuals were independent."""

from monitor.compiled import lean_kernel
from monitor.watch.learned.delay import DELAYED
from monitor.watch.records import Record, record

SCALE = record(total="f4", weight="f4", latest="f4", ratio=DELAYED)
"""`latest` is the ratio that the latest observation showed, capped."""


@lean_kernel
def learn(scale: Record, trust: float, kept: float) -> None:
    scale.total = kept * scale.total + trust * scale.latest
    scale.weight = kept * scale.weight + trust


@lean_kernel
def estimate(scale: Record, prior: float, prior_weight: float) -> float:
    return float((scale.total + prior_weight * prior) / (scale.weight + prior_weight))
