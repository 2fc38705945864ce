"""`simulators` and `controllers` are names that a user's own modules may well have."""

import importlib.util
import sys
from pathlib import Path


def refuse_hidden_packages() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in ("simulators", "controllers"):
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            origin = spec.origin if (spec := importlib.util.find_spec(name)) else None
        if origin and Path(origin).resolve().parent != home / name:
            raise ImportError(
                f"Your own module {origin} hides the package '{name}' that microgrid-testbed needs. "
                f"Give yours another name, such as my_{name}."
            )
