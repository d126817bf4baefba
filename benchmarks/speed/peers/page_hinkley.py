"""River's PageHinkley, one for each stream, on an array with a row for each step."""

import json
import sys
import time
from statistics import mean

import numpy as np
from river.drift import PageHinkley

steps = np.load(sys.argv[1]).tolist()
detectors, seconds, alarms = [PageHinkley() for _ in steps[0]], [], 0
for step in steps:
    start = time.perf_counter()
    for detector, value in zip(detectors, step, strict=True):
        detector.update(value)
        alarms += detector.drift_detected
    seconds.append(time.perf_counter() - start)
print(json.dumps({"rate": len(detectors) / mean(seconds[1:])}))
