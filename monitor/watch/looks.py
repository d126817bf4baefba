"""What a detector is given for each observation, and what it tells of its stream afterwards."""

from typing import get_args

from monitor.family.decision import Change
from monitor.stats.base import DETAIL, P_ALTERNATIVE

TIME, PRIMING = 2, 3
"""Further columns of `values`. Alarms in priming data are not announced."""

DETAIL_SIZE = 9
EVENT, EPISODE, ONSET_N, ONSET_TIME, EXPECTED, OBSERVED, PHASE, CHANGE, NEEDED = range(
    DETAIL, DETAIL + DETAIL_SIZE
)
"""Further columns of a look. NEEDED is the evidence that an alarm took at that observation."""

SPREAD = P_ALTERNATIVE
"""`watch` has no alternative, and has this there instead: the sd of the forecast's error."""

NOTHING, ALARM, RECOVERED, NEW_NORMAL, OVERTAKEN, EXPIRED = range(6)
"""Values of EVENT. An alarm that a larger change has overtaken ends in a look of its own."""

WARMING_UP, WATCHING, OPEN = range(3)
"""Values of PHASE."""

CHANGES: tuple[Change | None, ...] = (None, *get_args(Change))
SPIKE, SHIFT, NOISIER, QUIETER, STUCK, OUTAGE = range(1, len(CHANGES))
"""Values of CHANGE. A stated baseline leaves it at 0."""
