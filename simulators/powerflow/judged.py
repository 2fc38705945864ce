"""The voltages of an unbalanced network that limits apply to: phase to ground, or phase to phase on a delta system."""

import math
from dataclasses import dataclass

import numpy as np

from simulators.arrays import Bools, Floats, Ints, Phasors
from simulators.kernels import Out, in_place_kernel
from simulators.network.conductors import GROUND, NO_ROW, Conductors
from simulators.network.model import Network
from simulators.powerflow.compiled.sparse import squared

_TURN = np.exp(2j * np.pi / 3)


@dataclass(frozen=True, eq=False)
class JudgedVoltages:
    """Three rows, and a column for each bus. A bus with fewer live phases repeats one."""

    from_node: Ints
    to_node: Ints
    scale: Floats

    def extremes(self, v_pu: Phasors) -> tuple[Phasors, Floats, Floats]:
        """For each bus: its lowest voltage as a phasor, the size of that, and the size of its highest."""
        lowest_pu = np.empty(len(self.scale), complex)
        low_vm_pu, high_vm_pu = np.empty((2, len(self.scale)))
        _extremes(self.from_node, self.to_node, self.scale, v_pu, lowest_pu, low_vm_pu, high_vm_pu)
        return lowest_pu, low_vm_pu, high_vm_pu


@in_place_kernel
def _extremes(
    from_node: Ints, to_node: Ints, scale: Floats, v_pu: Phasors, lowest_pu: Out, low_pu: Out, high_pu: Out
) -> None:
    for bus in range(len(scale)):
        least, most = math.inf, 0.0
        for row in range(3):
            across_pu = v_pu[from_node[row, bus]] - v_pu[to_node[row, bus]]
            square = squared(across_pu)
            most = max(most, square)
            if square < least:
                least = square
                lowest_pu[bus] = across_pu * scale[bus]
        low_pu[bus] = math.sqrt(least) * scale[bus]
        high_pu[bus] = math.sqrt(most) * scale[bus]


def judged_voltages(network: Network, is_live: Bools, place: Ints) -> JudgedVoltages:
    """`place` turns the network's nodes into those of the compiled solver."""
    conductors = network.conductors
    assert conductors is not None
    from_node = conductors.phase_node.T
    from_node = np.where((from_node != NO_ROW) & is_live[from_node], from_node, GROUND)
    is_present = from_node != GROUND
    is_delta = conductors.is_delta & (is_present.sum(axis=0) > 1)
    to_node = np.where(is_delta, np.roll(from_node, -1, axis=0), GROUND)
    is_present &= ~is_delta | (to_node != GROUND)
    row = np.where(is_present, np.arange(3)[:, None], is_present.argmax(axis=0))
    bus = _measured_at(network, conductors)
    scale = np.where(is_delta & ~conductors.is_split_phase, 1 / np.sqrt(3), np.where(is_delta, 0.5, 1))
    from_node, to_node = (np.ascontiguousarray(place[nodes[row[:, bus], bus]]) for nodes in (from_node, to_node))
    return JudgedVoltages(from_node, to_node, scale[bus])


def _measured_at(network: Network, conductors: Conductors) -> Ints:
    """Each bus itself, or a neighbour for one that has only a neutral or lies inside a transformer."""
    bus = np.arange(network.bus_count)
    has_phase = conductors.has_phase.sum(axis=1) > 0
    ends = np.array([network.branches.from_bus, network.branches.to_bus])
    one, other = ends.ravel(), ends[::-1].ravel()
    while (borrowing := ~has_phase[bus[one]] & has_phase[bus[other]]).any():
        bus[one[borrowing]] = bus[other[borrowing]]
    return bus


def unbalance_pct(conductors: Conductors, node_v_pu: Phasors) -> Floats:
    """The negative-sequence voltage of each bus over its positive-sequence one, as IEC 61000-4-30 defines unbalance.

    The last axis of `node_v_pu` runs over nodes. The result is NaN for a bus without three live phases.
    """
    three_phase = np.flatnonzero(conductors.is_three_phase)
    a_pu, b_pu, c_pu = (node_v_pu[..., nodes] for nodes in conductors.phase_node[three_phase].T)
    positive = np.abs(a_pu + _TURN * b_pu + _TURN**2 * c_pu)
    negative = np.abs(a_pu + _TURN**2 * b_pu + _TURN * c_pu)
    # A file may number the phases of a bus against their rotation.
    larger = np.where((a_pu != 0) & (b_pu != 0) & (c_pu != 0), np.maximum(positive, negative), np.nan)
    found_pct = np.full((*node_v_pu.shape[:-1], len(conductors.is_delta)), np.nan)
    found_pct[..., three_phase] = 100 * np.minimum(positive, negative) / larger
    return found_pct
