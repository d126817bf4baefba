"""The decision record."""

import json
from datetime import datetime
from hashlib import sha256
from typing import Any, Literal

import msgspec

SCHEMA = 1

Reason = Literal["boundary", "horizon", "implied", "operator"]
Change = Literal["spike", "shift", "noisier", "quieter", "stuck", "outage"]


def id_of(
    family: str,
    hypothesis: str,
    stream: str | None,
    instance: str | None,
    number: int,
    decision: str = "reject",
) -> str:
    which = [family, instance, number, hypothesis, stream, decision]
    return sha256(json.dumps(which).encode()).hexdigest()[:32]


class Decision(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One hypothesis's outcome. Its fields are those of the published record."""

    family: str
    instance: str | None
    round: int
    hypothesis: str
    stream: str | None
    decision: Literal["reject", "accept", "inconclusive", "resolve"]
    reason: Reason
    n: int
    statistic: float | None
    p_value: float | None
    level: float | None
    estimate: float | None
    interval: tuple[float | None, float | None] | None = None
    confidence: float | None = None
    simultaneous: bool | None = None
    guarantee: Literal["exact", "simulated", "approximate"]
    time: datetime | None
    onset: datetime | None = None
    onset_n: int | None = None
    baseline: float | None = None
    new_normal: bool | None = None
    """These four are for `watch`, and are left out of other records."""
    change: Change | None = None
    """Only for an alarm on a learned baseline."""
    labels: dict[str, str] = {}
    """The value of each `by` field."""
    noticed: datetime | None = None
    """Under `watch`, the earliest that it could have been known, by the data's own times."""
    members: list[str] | None = None
    """On a group's decision: the streams that contribute most to its alarm, largest first."""
    incident: str | None = None
    """The id of the open group alarm under which this alarm was raised."""
    warnings: list[str] = []
    """The assumptions that this stream's data plainly broke."""
    n_control: int | None = None
    n_treatment: int | None = None
    """Only for two arms: each one's records, or trials."""
    promise: Literal["fdr"] | None = None
    """Only where `alpha` bounds the false discovery rate, and not the chance of any false alarm."""

    def __hash__(self) -> int:
        """The generated one would fail on `labels`."""
        return hash((self.family, self.instance, self.round, self.hypothesis, self.stream))

    @property
    def id(self) -> str:
        """The same on every replay, since it depends only on which decision this is."""
        which = self.hypothesis, self.stream, self.instance, self.round
        return id_of(self.family, *which, self.decision)

    @property
    def alarm_id(self) -> str:
        """The id of the rejection that this decision is, or resolves."""
        return id_of(self.family, self.hypothesis, self.stream, self.instance, self.round)

    @property
    def is_watched(self) -> bool:
        """Whether it was made under `watch`."""
        return self.new_normal is not None

    def to_json(self) -> str:
        record: dict[str, Any] = {"schema": SCHEMA, "id": self.id, **msgspec.structs.asdict(self)}
        if not self.is_watched:
            for key in ("onset", "onset_n", "baseline", "new_normal", "noticed"):
                del record[key]
        for key in ("change", "members", "incident", "n_control", "n_treatment", "promise"):
            if record[key] is None:
                del record[key]
        return msgspec.json.encode(record).decode()

    def summary(self) -> dict[str, Any]:
        """The fields that a log line needs."""
        keys = ("family", "instance", "hypothesis", "stream", "decision", "reason", "n", "p_value")
        found = {key: getattr(self, key) for key in (*keys, "change", "incident", "warnings")}
        return {key: value for key, value in found.items() if value not in (None, [])}
