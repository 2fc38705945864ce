"""An unbalanced network in one state of its switches and its units."""

from dataclasses import dataclass

from simulators.arrays import Bools, Ints, Phasors, Table
from simulators.powerflow.connections import UnitConnection
from simulators.powerflow.judged import JudgedVoltages
from simulators.powerflow.sources import PartSources


@dataclass(frozen=True, eq=False)
class Former:
    """A unit that forms an island. Its nodes are places in the order of elimination."""

    unit: int
    island: int
    nodes: Ints
    emf_nodes: Ints
    y_kva: Phasors
    connection: UnitConnection


@dataclass(frozen=True, eq=False)
class Energised:
    """It holds whatever the taps and the capacitors do."""

    sources: PartSources
    connected: Bools
    """Over elements."""
    is_live: Bools
    """Over the network's nodes."""
    supplied: Bools
    """Over buses: it is live, and lacks no phase that it has in the normal state."""
    formers: list[Former]
    judged: JudgedVoltages
    nodes: Table
    fixed_pu: Phasors
    legs: Table
    terminals: Table
    entries: Table
    matrix: Phasors
    """Both lack what a tap or a capacitor's switch changes."""
