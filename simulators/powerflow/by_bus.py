"""A balanced network for the compiled solver: a node for each bus, and loads and units of constant power."""

from functools import lru_cache

import numpy as np

from simulators.arrays import Phasors, Table, sum_by, table
from simulators.network.regulation import Positions
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.powerflow.circuit import Circuit, circuit_of, ordering_of
from simulators.powerflow.compiled import records
from simulators.powerflow.compiled.records import NONE, Coefficients
from simulators.powerflow.equations import Equations, members_of
from simulators.powerflow.sources import PartSources


class BusModel:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        network, units = plant.network, plant.units
        self._ordering = ordering_of(network)[0]
        self.node_of_bus = self._ordering.place[:-1]
        owner = np.r_[: network.bus_count, : len(units)]
        self._legs = table(
            records.LEG,
            len(owner),
            from_node=np.append(self.node_of_bus, self.node_of_bus[units.bus]),
            to_node=network.bus_count,
            owner=owner,
            is_unit=np.arange(len(owner)) >= network.bus_count,
            is_constant=True,
            per_kw=1,
            per_kvar=1,
        )
        self._substation_pu = network.substations.vm_pu * np.exp(1j * network.substations.va_rad)
        self.circuit = lru_cache(maxsize=16)(self._circuit_at)

    def _circuit_at(self, parts: Parts, positions: Positions | None) -> Circuit:
        network, regulation = self._plant.network, self._plant.regulation
        if regulation is None:
            return circuit_of(network, parts)
        positions = positions or regulation.usual
        changers, capacitors = regulation.tap_changers, regulation.capacitors
        ratios = np.ones((2, network.branch_count))
        ratios[changers.tapped_winding, changers.element] = positions.tap / changers.file_tap
        added_kvar = sum_by(capacitors.bus, capacitors.kvar * positions.capacitor_on, network.bus_count)
        return Circuit(network, parts, ratios, added_kvar)

    def equations(self, sources: PartSources, positions: Positions | None) -> Equations:
        plant, ordering, node_of_bus = self._plant, self._ordering, self.node_of_bus
        network, units = plant.network, plant.units
        circuit = self.circuit(sources.parts, positions)
        substations = network.substations.bus[sources.feeding]
        slack = np.append(substations, units.bus[sources.references])
        fixed_pu = np.zeros(network.bus_count + 1, complex)
        fixed_pu[node_of_bus[slack]] = np.append(self._substation_pu[sources.feeding], np.ones(len(sources.references)))
        is_fixed = circuit.fixed_nodes(slack)
        factors = ordering.factors(circuit.matrix_kva, is_fixed)

        nodes = table(records.NODE, len(fixed_pu), is_live=True, is_fixed=is_fixed, is_polar=True, island=NONE)
        nodes["is_live"][node_of_bus] = sources.live[sources.parts.of_bus]
        nodes["island"][node_of_bus] = sources.island_of_bus
        nodes["start_pu"] = np.where(is_fixed, fixed_pu, np.exp(1j * circuit.no_load_angles(is_fixed, fixed_pu)))
        nodes["no_load_pu"] = ordering.spread(circuit.matrix_kva, factors, fixed_pu)

        at_substation = (units.bus[:, None] == substations).any(axis=1)
        holding = sources.online & units.holds_voltage & ~at_substation
        problem = Coefficients(circuit.matrix_kva, factors, self._legs, members_of(sources), *_terminals(circuit))
        mismatch_kva = circuit.tolerance_pu * network.base_kva
        return Equations(plant, sources, ordering, problem, nodes, node_of_bus[units.bus], holding, mismatch_kva)


@lru_cache(maxsize=8)
def _terminals(circuit: Circuit) -> tuple[Table, Table]:
    """The from end of each branch, then its to end, and then the shunts."""
    network, branches, place = circuit.network, circuit.network.branches, circuit.ordering.place
    shunted = np.flatnonzero(circuit.y_shunt)
    end_count = 2 * network.branch_count
    row = np.arange(end_count + len(shunted))
    first = row + np.minimum(row, end_count)
    terminals = table(
        records.TERMINAL,
        len(row),
        node=place[np.concatenate([branches.from_bus, branches.to_bus, shunted])],
        first=first,
        last=first + np.where(row < end_count, 2, 1),
        loss_bus=np.concatenate([circuit.loss_bus, circuit.loss_bus, shunted]),
        branch=np.where(row < end_count, row % max(network.branch_count, 1), NONE),
        is_from_end=row < network.branch_count,
    )
    terminals["pct_per_kva"][:end_count] = np.tile(100 / branches.rating_kva, 2)
    ends = np.column_stack([branches.from_bus, branches.to_bus]).ravel()
    at_from = np.column_stack([circuit.y_ff, circuit.y_ft]).ravel()
    at_to = np.column_stack([circuit.y_tf, circuit.y_tt]).ravel()
    y_kva: Phasors = np.concatenate([at_from, at_to, circuit.y_shunt[shunted]]) * network.base_kva
    entries = table(records.ENTRY, len(y_kva), node=place[np.concatenate([ends, ends, shunted])], y_kva=y_kva)
    return terminals, entries
