"""Prints each figure beside its target. Arguments choose sections, and the default is all."""

import sys

from benchmarks.speed import (
    core,
    files,
    first_run,
    footprint,
    latency,
    ordering,
    page,
    service,
    throughput,
)

SECTIONS = {
    "core": core,
    "files": files,
    "ordering": ordering,
    "throughput": throughput,
    "service": service,
    "latency": latency,
    "footprint": footprint,
    "page": page,
    "first-run": first_run,
}


def main(*names: str) -> int:
    missed = 0
    for name in names or SECTIONS:
        for figure in SECTIONS[name].figures():
            print(figure, flush=True)
            missed += not figure.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
