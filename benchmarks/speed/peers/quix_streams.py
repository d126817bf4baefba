"""The z test under Bonferroni in Quix Streams, stateful and exactly once."""

import json
import math
import sys
import time

from quixstreams import Application, State

servers, group, directory = sys.argv[1], sys.argv[2], sys.argv[5]
records, streams = int(sys.argv[3]), int(sys.argv[4])
PRIOR_SIZE, THRESHOLD = 4, math.log(streams / 0.05)
app = Application(
    broker_address=servers,
    consumer_group=group,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    state_dir=f"{directory}/quix",
    loglevel="WARNING",
)
seen, moments = 0, []


def test(record: dict, state: State) -> int | None:
    global seen
    seen += 1
    if seen in (1, records):
        moments.append(time.perf_counter())
    if seen == records:
        app.stop()
    n, total, rejected = state.get("test", (0, 0.0, False))
    if rejected:
        return None
    n, total = n + 1, total + record["value"]
    rejected = (total**2 / (n + PRIOR_SIZE) - math.log1p(n / PRIOR_SIZE)) / 2 >= THRESHOLD
    state.set("test", (n, total, rejected))
    return n if rejected else None


frame = app.dataframe(app.topic("records")).apply(test, stateful=True)
frame.filter(bool).to_topic(app.topic(group))
app.run()
print(json.dumps({"rate": records / (moments[1] - moments[0])}))
