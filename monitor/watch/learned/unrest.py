"""In a restless stream, a level's alarm must also be large beside all that it has lately done.

The noise is learned from calm stretches, so in a stream that bursts or wanders many small moves
are far out. A loose budget is better spent on its large ones. The unrest r is the mean square of
all residuals, those of episodes too, as it was a little while ago. With Q the normal tail, a
score z has

    p = max(p, min(MARGIN * Q(z / sqrt(r)), p * level / BEYOND_DOUBT))

That only raises p, so it cannot overspend. A stream of plain noise keeps its p.
"""

import math

from monitor.compiled import lean_kernel
from monitor.watch.learned import delay
from monitor.watch.records import Record, record

UNREST = record(latest="f4", weight="f4", mean_square=delay.DELAYED)

MARGIN = 1_000.0
"""It asks for about 1.5 sd more than normal noise would need: 4.4 at a level of 1 in 30."""
BEYOND_DOUBT = 1e-6
"""What would be an alarm at this level is never held back, so no past event can blind a stream."""
_RESTLESS, _WANDERING = 1.15, 0.25
"""An r and a correlation that a few hundred independent normal residuals seldom show."""
_DELAY = 32
_CAP = 6.0
"""In sds. Plain noise never reaches it, and one freak cannot make a long calm look restless."""


@lean_kernel
def tempered(unrest: Record, correlation: float, p: float, score: float, level: float) -> float:
    r = unrest.mean_square.used
    if level <= BEYOND_DOUBT or (r <= _RESTLESS and correlation <= _WANDERING):
        return p
    tail = 0.5 * math.erfc(abs(score) / math.sqrt(2 * max(r, 1.0)))
    return max(p, min(MARGIN * tail, p * level / BEYOND_DOUBT))


@lean_kernel
def learn(unrest: Record, views: Record, memory: float) -> None:
    unrest.weight = min(unrest.weight + 1, memory)
    unrest.latest += (min(views.residual**2, _CAP**2) - unrest.latest) / unrest.weight
    if delay.is_due(views.seen, _DELAY, views.longest_delay):
        delay.pass_on(unrest.mean_square, unrest.latest, False)


@lean_kernel
def rescale(unrest: Record, factor: float) -> None:
    squared, delayed = factor * factor, unrest.mean_square
    unrest.latest = min(unrest.latest * squared, _CAP**2)
    delayed.used = min(delayed.used * squared, _CAP**2)
    delayed.waiting = min(delayed.waiting * squared, _CAP**2)
