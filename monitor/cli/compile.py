"""`monitor compile`."""

import sys

from monitor import waiting
from monitor.service.rehearsal import rehearse


def compile_all() -> None:
    waiting.announce_with(
        lambda notice: print("Compiling. It takes a minute or two.", file=sys.stderr)
    )
    rehearse()
    print("Every loop is compiled.", file=sys.stderr)
