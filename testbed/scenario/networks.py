"""Open a network by its built-in name or its path."""

from pathlib import Path

from simulators.network.model import Network
from simulators.network.table import read_table
from testbed.scenario.builtin import Source, locate


def load_network(source: Source, folder: Path | None = None) -> Network:
    return read_table(locate(source, "networks", folder))
