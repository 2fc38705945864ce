"""The built-in scenarios, networks, plans and studies, and how a name is told from a path."""

import os
from pathlib import Path
from typing import Literal

from simulators.errors import InputError, suggest

Source = str | os.PathLike[str]
"""A built-in name or a path."""
Kind = Literal["scenarios", "networks", "plans", "studies"]

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the data inside the package; a checkout keeps it beside the package.
DATA = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"
FROM_PANDAPOWER = ("case39", "case118")


def _files(kind: Kind) -> dict[str, Path]:
    folder = DATA if kind == "scenarios" else DATA / kind
    return {path.stem: path for path in sorted(folder.glob("*.csv" if kind == "networks" else "*.yaml"))}


def builtins() -> dict[str, list[str]]:
    """The names of the built-ins, by kind."""
    networks = sorted([*_files("networks"), *FROM_PANDAPOWER], key=lambda name: (len(name), name))
    return {
        "scenarios": [*_files("scenarios")],
        "networks": networks,
        "plans": [*_files("plans")],
        "studies": [*_files("studies")],
    }


def locate(source: Source, kind: Kind, folder: Path | None = None) -> Path:
    """The file that a source stands for. A path is relative to `folder`, and a file there wins over a built-in."""
    path = (folder or Path()) / Path(source).expanduser()
    if path.is_file():
        return path
    if str(source) in (files := _files(kind)):
        return files[str(source)]
    hint = suggest(str(source), builtins()[kind])
    raise InputError(f"'{source}' is neither a file (looked for {path}) nor one of the built-in {kind}. {hint}")
