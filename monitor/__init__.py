"""Sequential tests of many streams that keep the chance of any false alarm within alpha.

The names in `__all__` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.api import Family
    from monitor.boundaries.checkpoints import Every
    from monitor.errors import ConfigError, InputError, StateError
    from monitor.family.decision import Decision
    from monitor.family.design import Hypothesis
    from monitor.procedures.checker import check_rejection_function
    from monitor.procedures.custom import rejection_function
    from monitor.service.frames import replay
    from monitor.stats.custom import Statistic

__all__ = [
    "ConfigError",
    "Decision",
    "Every",
    "Family",
    "Hypothesis",
    "InputError",
    "StateError",
    "Statistic",
    "check_rejection_function",
    "rejection_function",
    "replay",
]

# Loaded on first use, so that `monitor --help` does not wait for numba and SciPy.
_MODULES = {
    "ConfigError": "errors",
    "Decision": "family.decision",
    "Every": "boundaries.checkpoints",
    "Family": "api",
    "Hypothesis": "family.design",
    "InputError": "errors",
    "StateError": "errors",
    "Statistic": "stats.custom",
    "check_rejection_function": "procedures.checker",
    "rejection_function": "procedures.custom",
    "replay": "service.frames",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'monitor' has no attribute {name!r}")
    return getattr(import_module(f"monitor.{_MODULES[name]}"), name)
