"""The procedures, transcribed from the paper with no thought for speed.

Nothing here imports the product. Every stream is normal with unit variance and tests mean 0 against
mean 1, so its statistic T is the log likelihood ratio, with critical values from Ville's bound.
A decision is (hypothesis, "reject" or "accept", n).
"""

from math import log


def statistic(stream, n):
    return sum(x - 0.5 for x in stream[:n])


def step_down(streams, sizes, alpha):
    """Steps 1 to 4 of section 3.1.1."""
    k, active, r, decisions = len(streams), list(range(len(streams))), 0, []

    def critical(s):
        return log((k - s + 1) / alpha)

    for n in sizes:
        ordered = sorted(active, key=lambda j: -statistic(streams[j], n))
        m = 0
        while m < len(ordered) and statistic(streams[ordered[m]], n) >= critical(r + m + 1):
            m += 1
        decisions += [(j, "reject", n) for j in ordered[:m]]
        active, r = ordered[m:], r + m
    return decisions + [(j, "accept", sizes[-1]) for j in active]


def by_recursion(streams, sizes, reject, accept=lambda rejected, accepted, t: set()):
    """Equation (4), with the acceptance function alternating as in section 3.1.2."""
    everything, rejected, accepted, decisions = set(range(len(streams))), set(), set(), []
    for n in sizes:
        t = [statistic(stream, n) for stream in streams]
        while True:
            falling = reject(rejected, accepted, t) - rejected - accepted
            rejected |= falling
            standing = accept(rejected, accepted, t) - rejected - accepted
            accepted |= standing
            decisions += [(j, "reject", n) for j in falling] + [(j, "accept", n) for j in standing]
            if not falling and not standing:
                break
    return decisions + [(j, "accept", sizes[-1]) for j in everything - rejected - accepted]


def step_down_rho(k, alpha):
    return lambda r, a, t: {j for j in range(k) if j not in r and t[j] >= log((k - len(r)) / alpha)}


def holm_acceptance(k, beta):
    return lambda r, a, t: {j for j in range(k) if j not in a and t[j] <= log(beta / (k - len(a)))}


def bonferroni_rho(k, alpha):
    return lambda r, a, t: {j for j in range(k) if t[j] >= log(k / alpha)}


def in_order_rho(stages, alpha, exclusive=True):
    def rho(r, a, t):
        return {
            j
            for i, stage in enumerate(stages)
            for j in set(stage) - r
            if all(set(earlier) <= r for earlier in stages[:i])
            and t[j] >= log((1 if exclusive else len(set(stage) - r)) / alpha)
        }

    return rho


def closed_by_dimension_rho(index_sets, alpha):
    """Partition (13): testing in order of decreasing dimension."""
    dimensions = sorted({len(members) for members in index_sets}, reverse=True)
    stages = [[j for j, members in enumerate(index_sets) if len(members) == d] for d in dimensions]
    return in_order_rho(stages, alpha)


def marcus_rho(index_sets, alpha):
    def rho(r, a, t):
        return {
            j
            for j, members in enumerate(index_sets)
            if t[j] >= log(1 / alpha)
            and all(i in r for i, other in enumerate(index_sets) if other > members)
        }

    return rho


def graph_rho(weights, transitions, alpha):
    """Algorithm 1 of Bretz et al., run afresh for each rejected set."""

    def rho(r, a, t):
        w, g = (
            dict(enumerate(weights)),
            {i: dict(enumerate(row)) for i, row in enumerate(transitions)},
        )
        for j in sorted(r, reverse=True):
            left = [i for i in w if i != j]
            w = {i: w[i] + w[j] * g[j][i] for i in left}
            g = {
                i: {
                    m: 0
                    if i == m or g[i][j] * g[j][i] >= 1
                    else (g[i][m] + g[i][j] * g[j][m]) / (1 - g[i][j] * g[j][i])
                    for m in left
                }
                for i in left
            }
        return {j for j in w if w[j] > 0 and t[j] >= log(1 / (w[j] * alpha))}

    return rho


def at_own_pace(arrivals, k, sizes, reject, accept=None):
    """The independent pace, one (stream, value) at a time. Decisions carry the arrival's index."""
    seen, t = [[] for _ in range(k)], [0.0] * k
    rejected, accepted, decisions = set(), set(), []
    for index, (j, value) in enumerate(arrivals):
        if j in rejected | accepted or len(seen[j]) == sizes[-1]:
            continue
        seen[j].append(value)
        if len(seen[j]) in sizes:
            now = statistic(seen[j], len(seen[j]))
            t[j] = now if accept else max(t[j], now)
        while falling := reject(rejected, accepted, t) - rejected - accepted:
            rejected |= falling
            decisions += [(i, "reject", index) for i in falling]
        while accept and (standing := accept(rejected, accepted, t) - rejected - accepted):
            accepted |= standing
            decisions += [(i, "accept", index) for i in standing]
        active = set(range(k)) - rejected - accepted
        if all(len(seen[i]) == sizes[-1] for i in active):
            accepted |= active
            decisions += [(i, "accept", index) for i in active]
    return decisions
