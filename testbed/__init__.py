"""Plan virtual microgrids on a distribution feeder, then run the plan through time.

What this module exports is the whole public API. Each name is imported on first use, so that commands start quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from testbed.shadowing import refuse_hidden_packages

refuse_hidden_packages()

if TYPE_CHECKING:
    from simulators.errors import InputError as InputError
    from simulators.errors import InputWarning as InputWarning
    from simulators.errors import TestbedError as TestbedError
    from testbed.base_case import network as network
    from testbed.cosim.run import run as run
    from testbed.results.folder import Results as Results
    from testbed.results.folder import open_run as open_run
    from testbed.scenario.builtin import builtins as builtins
    from testbed.scenario.case import check as check

_HOMES = {
    "InputError": "simulators.errors",
    "InputWarning": "simulators.errors",
    "Results": "testbed.results.folder",
    "TestbedError": "simulators.errors",
    "builtins": "testbed.scenario.builtin",
    "check": "testbed.scenario.case",
    "network": "testbed.base_case",
    "open_run": "testbed.results.folder",
    "run": "testbed.cosim.run",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
