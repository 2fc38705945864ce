"""A screening estimate of the three-phase fault current in an island, against what its protection needs."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from simulators.arrays import Bools, Floats, Ints, Phasors, sum_by
from simulators.interface import Event
from simulators.kernels import kernel
from simulators.network import wording
from simulators.network.model import Network
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.powerflow.circuit import circuit_of
from simulators.powerflow.compiled.records import Pattern
from simulators.powerflow.compiled.sparse import squared, substitute

# A small alternator's subtransient reactance, on its own rating. It is a round figure of our own, as is the next.
SUBTRANSIENT_PU = 0.15
# A device with no `pickup_a` is taken to act at this multiple of the nominal load current that it normally carries.
PICKUP_MULTIPLE = 2.0


def fault_current_a(plant: Plant, parts: Parts, part: int, feeding: Bools) -> Floats:
    """Estimate the initial current of a bolted three-phase fault at each bus of an island.

    It follows the equivalent voltage source of IEC 60909-0, with a voltage factor of 1 and no correction factors.
    A generator is a voltage behind `SUBTRANSIENT_PU`, and an inverter a current of `overload` times its rating.
    Inverters alone give the sum of those currents, as far as the lines let them.

    Parameters
    ----------
    plant : Plant
        The network and its units.
    parts, part : Parts, int
        The state of the switches, and the island in it.
    feeding : array of bool
        The units that feed the fault. At least one in the island must be a generator or form the grid.

    Returns
    -------
    array
        The current at each bus of the network in A, and NaN outside the island.
    """
    network, units = plant.network, plant.units
    buses = parts.of_bus == part
    rating_pu = units.kva / network.base_kva * (feeding & buses[units.bus])
    has_rotor = (rating_pu * units.is_generator).any()
    behind_reactance = units.is_generator if has_rotor else units.grid_forming
    y_source = sum_by(units.bus, rating_pu * behind_reactance, network.bus_count) / (1j * SUBTRANSIENT_PU)
    injected_pu = sum_by(units.bus, rating_pu * units.overload * ~units.is_generator, network.bus_count)[buses]
    circuit = circuit_of(network, parts)
    nodes = circuit.ordering.place[:-1][buses]
    matrix_pu = circuit.matrix_kva / network.base_kva
    matrix_pu[nodes] += y_source[buses]
    is_outside = np.ones(network.bus_count + 1, bool)
    is_outside[nodes] = False
    factors = circuit.ordering.factors(matrix_pu, is_outside)
    own_pu, transferred_pu = _impedances_pu(circuit.ordering.pattern, factors, nodes, injected_pu)
    current_pu = (1 + transferred_pu) / own_pu if has_rotor else np.minimum(injected_pu.sum(), 1 / own_pu)
    current_a = np.full(network.bus_count, np.nan)
    current_a[buses] = current_pu * _base_a(network)[buses]
    return current_a


@kernel
def _impedances_pu(pattern: Pattern, factors: Phasors, nodes: Ints, injected_pu: Floats) -> tuple[Floats, Floats]:
    """At each of these nodes: the size of its own impedance, and of the voltage that the injected currents cause."""
    own_pu, transferred_pu = np.zeros(len(nodes)), np.zeros(len(nodes))
    z_pu = np.zeros(len(pattern.start), np.complex128)
    for column, faulted in enumerate(nodes):
        z_pu.fill(0)
        z_pu[faulted] = 1
        substitute(pattern.start, pattern.other, factors, z_pu)
        own_pu[column] = math.sqrt(squared(z_pu[faulted]))
        for row, node in enumerate(nodes):
            if injected_pu[row]:
                transferred_pu[column] += injected_pu[row] * math.sqrt(squared(z_pu[node]))
    return own_pu, transferred_pu


class ProtectionScreening:
    """Finds the breakers, reclosers and fuses that an island's units could not make act."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._protective = plant.devices.is_protective[:, : plant.network.branch_count]
        self._has_devices = bool(self._protective.any())
        self._findings = lru_cache(maxsize=16)(self._screen)

    def findings(self, parts: Parts, online: Bools) -> list[Event]:
        """One for each island that has such devices. Wind and solar are not counted on."""
        if not self._has_devices or parts.all_on_grid:
            return []
        units = self._plant.units
        return self._findings(parts, (online & (units.grid_forming | units.is_generator) & (units.kva > 0)).tobytes())

    def _screen(self, parts: Parts, feeding_key: bytes) -> list[Event]:
        plant, network = self._plant, self._plant.network
        feeding = np.frombuffer(feeding_key, bool)
        end_bus = np.array([network.branches.from_bus, network.branches.to_bus])
        in_use = self._protective & parts.closed[: network.branch_count]
        events = []
        for part in np.unique(parts.of_bus[plant.units.bus[feeding]]).tolist():
            inside = in_use & (parts.of_bus[end_bus] == part)
            if parts.on_grid[part] or not inside.any():
                continue
            # The fault is at the weaker of the branch's two buses, and its current is referred to the device's own.
            current_pu = fault_current_a(plant, parts, part, feeding) / _base_a(network)
            seen_a = current_pu[end_bus].min(axis=0) * _base_a(network)[end_bus]
            short = inside & (seen_a < self._needed_a)
            if short.any():
                worst = np.unravel_index(np.where(short, self._needed_a / seen_a, 0).argmax(), short.shape)
                reason = (
                    f"the island's units give about {seen_a[worst]:,.0f} A into a fault at "
                    f"{network.branch_names[worst[1]]}, whose protection needs {self._needed_a[worst]:,.0f} A. "
                    "A real fault there may not be cleared"
                )
                events.append(
                    Event("low_fault_current", wording.listed(network.branch_names, short.any(axis=0)), reason)
                )
        return events

    @cached_property
    def _needed_a(self) -> Floats:
        """Over the ends of the branches."""
        network = self._plant.network
        end_bus = np.array([network.branches.from_bus, network.branches.to_bus])
        usual_a = PICKUP_MULTIPLE * _normal_load_kva(self._plant) / network.base_kva * _base_a(network)[end_bus]
        given_a = self._plant.devices.pickup_a[:, : network.branch_count]
        return np.where(np.isnan(given_a), usual_a, given_a)


def _base_a(network: Network) -> Floats:
    """At each bus. It is NaN where the network file gives no voltage."""
    vn_kv = np.where(network.buses.vn_kv > 0, network.buses.vn_kv, np.nan)
    return network.base_kva / (math.sqrt(3) * vn_kv)


def _normal_load_kva(plant: Plant) -> Floats:
    """The nominal load beyond each branch, along the shortest paths from the grid in the normal state.

    What the network file's own units give is taken off, since its protection was set with them in place.
    """
    network, units = plant.network, plant.units
    is_own = np.isin(units.name, [unit["name"] for unit in network.units])
    own_kw = sum_by(units.bus, units.setpoint_kw * is_own, network.bus_count)
    from_node, to_node = (nodes[network.normally_closed] for nodes in network.switch_ends)
    size = network.bus_count + 1
    graph = coo_array((np.ones(len(from_node)), (from_node, to_node)), shape=(size, size)).tocsr()
    order, parent = breadth_first_order(graph, network.bus_count, directed=False)
    beyond_kva = np.append(network.buses.load_kw - own_kw + 1j * network.buses.load_kvar, 0)
    for node in order[:0:-1]:
        beyond_kva[parent[node]] += beyond_kva[node]
    one, other = network.branches.from_bus, network.branches.to_bus
    return np.abs(beyond_kva[other] * (parent[other] == one) + beyond_kva[one] * (parent[one] == other))
