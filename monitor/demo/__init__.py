"""The demonstration's configuration and data.

chromosome.csv is from Masjedi et al. (2000), as printed in Table 1 of Bartroff and Song's paper.
"""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

CONFIG = Path(__file__).with_name("demo.toml")


class Scene(NamedTuple):
    story: str
    topic: str
    steps: list[list[bytes]]


def scenes() -> Iterator[Scene]:
    with CONFIG.with_name("chromosome.csv").open() as file:
        patients = [[json.dumps(row).encode()] for row in csv.DictReader(file)]
    yield Scene(
        "Real data (Masjedi et al., 2000): chromosome damage in 36 patients, arriving one by one.\n"
        "Six hypotheses are tested in order, with five looks.",
        "patients",
        patients,
    )
    random = np.random.RandomState(0)
    shifts = {7: 12.0, 23: 8.0, 41: 6.0}
    yield Scene(
        "Generated data: the latency of 50 services, tested after every observation.\n"
        "Services 7, 23 and 41 are really slower than 100 ms. The other 47 are not.",
        "latency",
        [
            [
                json.dumps(
                    {"service": f"service-{s}", "ms": random.normal(100 + shifts.get(s, 0), 10)}
                ).encode()
                for s in range(1, 51)
            ]
            for _ in range(80)
        ],
    )
