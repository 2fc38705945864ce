"""An unbalanced network for the compiled solver.

Besides the network's own nodes there is a fixed one behind each phase of each source and each grid-forming unit.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from simulators.arrays import Bools, Floats, Ints, Phasors, Table, copied, table
from simulators.network.conductors import GROUND, NO_ROW, ElementKind
from simulators.network.regulation import Positions
from simulators.network.topology import parts_of
from simulators.plant import Plant
from simulators.powerflow.compiled import records
from simulators.powerflow.compiled.records import NONE, Coefficients
from simulators.powerflow.connections import connection_of
from simulators.powerflow.energised import Energised, Former
from simulators.powerflow.equations import Equations, members_of
from simulators.powerflow.judged import judged_voltages
from simulators.powerflow.ordering import Ordering
from simulators.powerflow.phases import connected_elements, reached_nodes
from simulators.powerflow.sources import PartSources

MISMATCH_KVA = 1e-7
# A dead conductor beside live ones floats. This admittance, in kVA, gives its voltage a value.
LEAK_KVA = 1e-3


class ConductorModel:
    def __init__(self, plant: Plant) -> None:
        conductors, units = plant.network.conductors, plant.units
        assert conductors is not None
        self._plant, self._conductors = plant, conductors
        self.connections = [connection_of(conductors, units, unit) for unit in range(len(units))]
        self._source_conductors = np.flatnonzero(conductors.elements.emf_v)
        count = len(conductors.nodes) + len(self._source_conductors)
        self._emf_nodes: dict[int, Ints] = {}
        for unit in np.flatnonzero(units.grid_forming).tolist():
            self._emf_nodes[unit] = count + np.arange(len(self.connections[unit].nodes))
            count += len(self._emf_nodes[unit])

        self._row, column, self._y_kva, self._column_conductor = self._element_entries()
        row = conductors.elements.node[self._row]
        self._in_matrix = row != GROUND
        self.ordering = _ordering(count, self._pairs(row, column).tobytes())
        place = self.ordering.place
        self._slots = self.ordering.slots(place[row], place[column])
        self._moving = self._moving_entries()
        self._column = place[column]
        self.place_of_node = place[: len(conductors.nodes)]
        self._legs = np.concatenate([self._load_legs(), *map(self._unit_legs, range(len(units)))], dtype=records.LEG)

        normal = parts_of(plant.network, plant.network.normally_closed)
        connected = connected_elements(conductors, normal)
        self._normally_live = reached_nodes(conductors, connected, self._source_nodes(connected))
        self.energised = lru_cache(maxsize=4)(self._energise)

    def _element_entries(self) -> tuple[Ints, Ints, Phasors, Ints]:
        """By row: each entry's conductor, the node of its column, its value, and the conductor of its column."""
        elements, nodes = self._conductors.elements, self._conductors.nodes
        row, column = elements.entries
        base_v = np.append(nodes.base_v, 0)[elements.node]
        # A conductor on the ground has no base of its own, and its current must still be measured.
        base_v = np.where(base_v > 0, base_v, np.maximum.reduceat(base_v, elements.start[:-1])[elements.of_conductor])
        self.conductor_base_v = base_v
        y_kva = elements.y_s * base_v[row] * base_v[column] / 1e3
        own = np.flatnonzero((elements.node[column] != GROUND) & (y_kva != 0))
        behind = np.flatnonzero(elements.emf_v[column])
        emf_node = len(nodes) + self._source_conductors.searchsorted(column[behind])
        entry = np.append(own, behind)
        order = np.argsort(row[entry], kind="stable")
        column_node = np.append(elements.node[column[own]], emf_node)
        return row[entry][order], column_node[order], np.append(y_kva[own], -y_kva[behind])[order], column[entry][order]

    def _moving_entries(self) -> Ints:
        """Those that a tap or a capacitor's switch changes."""
        elements = self._conductors.elements
        is_moving = (elements.tap_changer != NO_ROW) | (elements.kind == ElementKind.CAPACITOR)[elements.of_conductor]
        return np.flatnonzero(is_moving[self._row] | is_moving[self._column_conductor])

    def _pairs(self, row: Ints, column: Ints) -> Ints:
        """All pairs of nodes that anything may join."""
        loads, phase_node = self._conductors.loads, self._conductors.phase_node
        one = [row, loads.from_node, phase_node.ravel()]
        other = [column, loads.to_node, np.roll(phase_node, 1, axis=1).ravel()]
        for unit, emf_nodes in self._emf_nodes.items():
            nodes = np.append(self.connections[unit].nodes, emf_nodes)
            one.append(nodes.repeat(len(nodes)))
            other.append(np.tile(nodes, len(nodes)))
        pairs = np.array([np.concatenate(one), np.concatenate(other)], np.int64)
        return pairs[:, (pairs != GROUND).all(axis=0)]

    def _load_legs(self) -> Table:
        conductors, buses = self._conductors, self._plant.network.buses
        loads, nodes = conductors.loads, conductors.nodes
        ends = np.array([loads.from_node, loads.to_node])
        per_square_pu = (nodes.base_v[ends.max(axis=0)] / loads.rated_v) ** 2
        # Where only the loads themselves fix a neutral, the matrix needs them, or current injection would diverge.
        is_grounded = (ends == GROUND).any(axis=0)
        has_neutral = (~nodes.is_phase[ends] & (ends != GROUND)).any(axis=0)
        fixes_neutral = has_neutral | (is_grounded & conductors.is_delta[loads.bus])
        nominal_kva = loads.demand_kva(buses.load_kw, buses.load_kvar)
        return table(
            records.LEG,
            len(loads),
            from_node=self.ordering.place[ends.max(axis=0)],
            to_node=self.ordering.place[ends.min(axis=0)],
            owner=loads.bus,
            per_kw=loads.kw_share + 1j * loads.kvar_per_kw,
            per_kvar=loads.kvar_share,
            per_square_pu=per_square_pu,
            in_matrix_kva=nominal_kva.conj() * per_square_pu * fixes_neutral,
            **{
                name: getattr(loads, name) for name in ("p_exponent", "q_exponent", "law", "low_pu", "min_pu", "max_pu")
            },
        )

    def _unit_legs(self, unit: int) -> Table:
        connection, place = self.connections[unit], self.ordering.place
        count = len(connection.from_node)
        ends = {"from_node": place[connection.from_node], "to_node": place[connection.to_node]}
        shares = dict.fromkeys(("per_kw", "per_kvar"), 1 / max(count, 1))
        return table(records.LEG, count, owner=unit, is_unit=True, is_constant=True, **ends, **shares)

    def _source_nodes(self, connected: Bools) -> Ints:
        elements, rows = self._conductors.elements, self._source_conductors
        return elements.node[rows[connected[elements.of_conductor[rows]]]]

    def _energise(self, sources: PartSources) -> Energised:
        conductors, parts = self._conductors, sources.parts
        nodes = conductors.nodes
        bus_is_live = sources.live[parts.of_bus]
        connected = connected_elements(conductors, parts)
        held = [self._source_nodes(connected), *(self.connections[unit].nodes for unit in sources.references)]
        is_reached = reached_nodes(conductors, connected, np.concatenate(held))
        is_live = (is_reached | ~nodes.is_phase) & bus_is_live[nodes.bus]
        supplied = bus_is_live.copy()
        supplied[nodes.bus[self._normally_live & ~is_live]] = False
        has_its_phases = np.array([is_live[connection.nodes].all() for connection in self.connections], bool)
        sources = replace(sources, online=sources.online & has_its_phases)
        sources = replace(sources, members=[rows[has_its_phases[rows]] for rows in sources.members])

        formers = self._formers(sources)
        node_rows, fixed_pu = self._nodes(sources, is_live, formers)
        legs = self._legs[self._legs["is_unit"] | supplied[self._legs["owner"] * ~self._legs["is_unit"]]]
        y_kva = self._y_kva * connected[conductors.elements.of_conductor[self._row]]
        y_kva[self._moving] = 0
        entries = table(records.ENTRY, len(y_kva), node=self._column, y_kva=y_kva)
        matrix = self.ordering.matrix(self._slots[self._in_matrix], y_kva[self._in_matrix]) + self._added(legs, formers)
        matrix[self.place_of_node[~is_live]] += LEAK_KVA
        judged = judged_voltages(self._plant.network, is_live, self.ordering.place)
        terminals = self._terminals(connected)
        return Energised(
            sources,
            connected,
            is_live,
            supplied,
            formers,
            judged,
            node_rows,
            fixed_pu,
            legs,
            terminals,
            entries,
            matrix,
        )

    def _formers(self, sources: PartSources) -> list[Former]:
        place, formers = self.ordering.place, []
        for island, members in enumerate(sources.members):
            reference = sources.references[island]
            forming = members[self._plant.units.grid_forming[members]].tolist()
            sharing = [unit for unit in forming if len(self.connections[unit].nodes) == 3 or unit == reference]
            for unit in sharing:
                connection = self.connections[unit]
                y_kva = connection.admittance_kva(is_reference=unit == reference, is_alone=len(sharing) == 1)
                formers.append(
                    Former(unit, island, place[connection.nodes], place[self._emf_nodes[unit]], y_kva, connection)
                )
        return formers

    def _nodes(self, sources: PartSources, is_live: Bools, formers: list[Former]) -> tuple[Table, Phasors]:
        """The table of the nodes, and the voltages of the fixed ones."""
        nodes, elements = self._conductors.nodes, self._conductors.elements
        rows = table(records.NODE, self.ordering.count + 1, is_live=True, is_fixed=True, island=NONE)
        rows["is_live"][self.place_of_node] = is_live
        rows["is_fixed"][self.place_of_node] = ~sources.live[sources.parts.of_bus[nodes.bus]]
        rows["island"][self.place_of_node] = sources.island_of_bus[nodes.bus]
        fixed_pu = np.zeros(len(rows), complex)
        behind = self.ordering.place[len(nodes) + np.arange(len(self._source_conductors))]
        fixed_pu[behind] = (elements.emf_v / self.conductor_base_v)[self._source_conductors]
        for former in formers:
            if former.unit == sources.references[former.island]:
                rows["island"][former.emf_nodes] = former.island
                fixed_pu[former.emf_nodes] = former.connection.emf_pu
        return rows, fixed_pu

    def _added(self, legs: Table, formers: list[Former]) -> Phasors:
        legs = legs[legs["in_matrix_kva"] != 0]
        one, other, y_kva = legs["from_node"].astype(np.int64), legs["to_node"].astype(np.int64), legs["in_matrix_kva"]
        rows, columns, values = [one, other, one, other], [one, other, other, one], [y_kva, y_kva, -y_kva, -y_kva]
        for former in formers:
            nodes = np.append(former.nodes, former.emf_nodes)
            rows.append(nodes.repeat(len(nodes)))
            columns.append(np.tile(nodes, len(nodes)))
            values.append(np.kron([[1, -1], [-1, 1]], former.y_kva).ravel())
        row, column = np.concatenate(rows), np.concatenate(columns)
        kept = np.maximum(row, column) < self.ordering.count
        return self.ordering.matrix(self.ordering.slots(row[kept], column[kept]), np.concatenate(values)[kept])

    def _terminals(self, connected: Bools) -> Table:
        """A row for each conductor of each element."""
        network, elements = self._plant.network, self._conductors.elements
        element = elements.of_conductor
        branch = np.where(elements.branch < network.branch_count, elements.branch, NO_ROW)[element]
        bus = np.append(self._conductors.nodes.bus, NONE)[elements.node]
        from_bus = np.append(network.branches.from_bus, NONE)[branch]
        loss_bus = np.where((branch == NO_ROW) | elements.when_open[element], bus, from_bus)
        first = self._row.searchsorted(np.arange(len(element) + 1))
        return table(
            records.TERMINAL,
            len(element),
            node=self.ordering.place[elements.node],
            first=first[:-1],
            last=np.where(connected[element], first[1:], first[:-1]),
            # The loss in a source's impedance is upstream of the feeder.
            loss_bus=np.where(elements.kind[element] == ElementKind.SOURCE, NONE, loss_bus),
            branch=branch,
            is_from_end=bus == from_bus,
            pct_per_kva=100 * 1e3 / (self.conductor_base_v * elements.rating_a),
        )

    def equations(self, sources: PartSources, positions: Positions | None) -> Equations:
        energised, ordering = self.energised(sources), self.ordering
        y_kva = self._y_kva[self._moving] * self._scale(energised.connected, positions)
        entries = copied(energised.entries)
        entries["y_kva"][self._moving] = y_kva
        matrix, in_matrix = energised.matrix.copy(), self._in_matrix[self._moving]
        np.add.at(matrix, self._slots[self._moving[in_matrix]], y_kva[in_matrix])
        # A neutral that nothing is connected to has no equation.
        diagonal = matrix[: ordering.count]
        diagonal[diagonal == 0] = LEAK_KVA
        nodes = copied(energised.nodes)
        factors = ordering.factors(matrix, nodes["is_fixed"].copy())
        nodes["start_pu"] = nodes["no_load_pu"] = ordering.spread(matrix, factors, energised.fixed_pu)
        problem = Coefficients(
            matrix, factors, energised.legs, members_of(energised.sources), energised.terminals, entries
        )
        # Units that hold a voltage are left to `unbalanced.py`, since each holds the mean of several nodes.
        unit_count = len(self.connections)
        nowhere, none = np.full(unit_count, ordering.count), np.zeros(unit_count, bool)
        return Equations(
            self._plant, energised.sources, ordering, problem, nodes, nowhere, none, MISMATCH_KVA, energised
        )

    def _scale(self, connected: Bools, positions: Positions | None) -> Floats:
        """What the switches and the taps make of each moving entry."""
        conductors, elements = self._conductors, self._conductors.elements
        connected = connected.copy()
        connected[conductors.capacitors.element] &= positions.capacitor_on if positions else conductors.capacitors.on
        tap = np.append(positions.tap if positions else conductors.tap_changers.tap, 1.0)
        per_conductor = connected[elements.of_conductor] / tap[elements.tap_changer]
        return per_conductor[self._row[self._moving]] * per_conductor[self._column_conductor[self._moving]]


@lru_cache(maxsize=2)
def _ordering(count: int, pairs_key: bytes) -> Ordering:
    """The plant and the controllers each have a model, and can share this much of it."""
    return Ordering(count, *np.frombuffer(pairs_key, np.int64).reshape(2, -1))
