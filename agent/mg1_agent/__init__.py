"""Learn how long the jobs of a queue take from periodic samples of its totals, counts or unfinished work.

The names here are the whole public API; every module beneath is private. They load on first use, so
that the command starts without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mg1_agent.errors import InputError
    from mg1_agent.monitor import Monitor, analyze
    from mg1_agent.report import Report
    from mg1_agent.settings import DriftSettings, Settings, Window

__version__ = "0.3.0"

__all__ = ["DriftSettings", "InputError", "Monitor", "Report", "Settings", "Window", "analyze"]

_MODULE_OF = {
    "DriftSettings": "settings",
    "InputError": "errors",
    "Monitor": "monitor",
    "Report": "report",
    "Settings": "settings",
    "Window": "settings",
    "analyze": "monitor",
}

if not TYPE_CHECKING:  # a type checker would take every misspelt name for one that this returns

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
