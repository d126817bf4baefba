"""What the daemons must have published, worked out with none of their code.

Each stream runs Wald's test round after round. A decision states its round, its n, its sum and the
serial number of its last observation, so one observation lost or counted twice changes it.
"""

import json
import math
from collections import Counter, defaultdict
from datetime import datetime

NAMES = ("first", "second", "third", "fourth")
EPOCH = 1_700_000_000
DECISIVE = 20
"""A value that ends any round, so that no observation is left unchecked."""

FAMILIES = "".join(
    f"""
[[family]]
name = "{name}"
procedure = "holm"
beta = 0.05
each = "stream"
renew = "per-round"
topic = "TOPIC"
time = "at"
test = "likelihood-ratio"
sd = 1
alternative = 1
"""
    for name in NAMES
)


def expected_decisions(values):
    """`values` is the source, with each stream's records in order."""
    expected, rounds = {}, defaultdict(lambda: (1, 0, 0.0))
    for record in (json.loads(value) for value in values if value.startswith(b"{")):
        number, n, log_ratio = rounds[record["stream"]]
        n, log_ratio = n + 1, log_ratio + record["value"] - 0.5
        rounds[record["stream"]] = number, n, log_ratio
        if abs(log_ratio) >= math.log(1 / 0.05):
            rounds[record["stream"]] = number + 1, 0, 0.0
            outcome = "reject" if log_ratio > 0 else "accept", n, log_ratio, record["at"]
            expected |= {(name, record["stream"], number): outcome for name in NAMES}
    return expected


def problems(values, decisions, dead_letters):
    """How many of each kind. It is empty if all is well."""
    expected, published = expected_decisions(values), defaultdict(list)
    for made in decisions:
        moment = datetime.fromisoformat(made["time"]).timestamp()
        outcome = made["decision"], made["n"], round(made["statistic"], 6), moment
        published[made["family"], made["instance"], made["round"]].append(outcome)
    bad, letters = Counter(v for v in values if not v.startswith(b"{")), Counter(dead_letters)
    found = {
        "missing": len(expected.keys() - published.keys()),
        "unfounded": len(published.keys() - expected.keys()),
        "repeated": sum(len(each) - len(set(each)) for each in published.values()),
        "contradicted": sum(len(set(each)) > 1 for each in published.values()),
        "miscounted": sum(
            outcome not in published.get(key, [outcome]) for key, outcome in expected.items()
        ),
        "dead letters missing": (bad - letters).total(),
        "dead letters repeated": (letters - bad).total(),
    }
    return {kind: count for kind, count in found.items() if count}
