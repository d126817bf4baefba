"""The demonstration's configuration and data.

chromosome.csv is from Masjedi et al. (2000), as printed in Table 1 of Bartroff and Song's paper.
"""

import csv
import json
from collections.abc import Iterator
from datetime import date, timedelta
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

CONFIG = Path(__file__).with_name("demo.toml")
_FIRST_WEEK, _OUTBREAK, _STRICKEN = date(2021, 1, 4), slice(220, 226), 137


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
    yield Scene(
        "Generated data: five years of weekly cases in 200 districts, seasonal and overdispersed.\n"
        "Baselines are learned as it goes. One outbreak is planted: in "
        f"district-{_STRICKEN}, for six "
        f"weeks from {_FIRST_WEEK + timedelta(weeks=_OUTBREAK.start)}.\nThe other "
        "51,994 counts are noise.",
        "cases",
        _weekly_cases(),
    )


def _weekly_cases() -> list[list[bytes]]:
    random = np.random.RandomState(0)
    season = np.exp(0.6 * np.sin(2 * np.pi * np.arange(260) / 52.18))
    rates = np.outer(season, np.geomspace(0.5, 50, 200))
    rates[_OUTBREAK, _STRICKEN - 1] *= 4
    cases = random.poisson(random.gamma(rates, 1.0)).tolist()
    weeks = [
        [
            json.dumps(
                {
                    "week": str(_FIRST_WEEK + timedelta(weeks=week)),
                    "district": f"district-{d}",
                    "cases": n,
                }
            ).encode()
            for d, n in enumerate(counts, start=1)
        ]
        for week, counts in enumerate(cases)
    ]
    return [list(chain(*weeks[start : start + 5])) for start in range(0, len(weeks), 5)]
