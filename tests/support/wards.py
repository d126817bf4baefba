"""A watched family in which one observation opens an alarm, and a few more resolve it."""

import json

WARDS = """
[[family]]
name = "wards"
procedure = "watch"
period = 365
topic = "TOPIC"
test = "poisson"
direction = "greater"
expected = 0.5
by = "ward"
max_streams = 10

"""
CALM, OUTBREAK, RECOVERY = [1, 0, 0], [0, 12], [0] * 8


def counts(ward, values):
    return json.dumps({"ward": ward, "value": values}).encode()
