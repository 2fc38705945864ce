"""Open a network by its built-in name or its path."""

from pathlib import Path

from simulators.errors import InputError
from simulators.network.matpower import read_matpower
from simulators.network.model import Network
from simulators.network.table import read_table
from testbed.scenario.builtin import DATA, Source, locate


def load_network(source: Source, folder: Path | None = None) -> Network:
    path = locate(source, "networks", folder)
    if path.parent == DATA / "networks":
        return read_table(path)
    if path.suffix.lower() == ".m":
        return read_matpower(path)
    raise InputError(f"{path}: a network is a MATPOWER .m file, or a pandapower .json or .xlsx file.")
