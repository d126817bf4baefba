"""The expectation package's engine, set to the same normal mixture as ours."""

import json
import math
import sys
import time
from statistics import mean

import numpy as np
from expectation.par_seqtest import ParallelSequentialTest, ParallelTestConfig

steps, prior_size, tuned = np.load(sys.argv[1]), float(sys.argv[2]), 2 * math.log(1 / 0.05)
config = ParallelTestConfig(n_tests=steps.shape[1], v_opt=prior_size * (tuned + math.log1p(tuned)))
engine, seconds = ParallelSequentialTest(config=config, null_values=0.0, variance=1.0), []
for step in steps:
    start = time.perf_counter()
    engine.step(step)
    seconds.append(time.perf_counter() - start)
evidence = np.asarray(engine.log_e_processes()).tolist()
print(json.dumps({"rate": steps.shape[1] / mean(seconds[1:]), "log_evidence": evidence}))
