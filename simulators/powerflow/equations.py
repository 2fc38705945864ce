"""The equations of a power flow, laid out for the compiled solver, for one state of the switches and the units."""

from functools import cached_property

import numpy as np

from simulators.arrays import Bools, Ints, Phasors, Table, table
from simulators.plant import Plant
from simulators.powerflow.compiled import records
from simulators.powerflow.compiled.records import Coefficients, FlowArrays
from simulators.powerflow.energised import Energised
from simulators.powerflow.ordering import Ordering
from simulators.powerflow.sources import PartSources


class Equations:
    """It is never changed once made, so that threads can share it. Each solve works in a `blank` of its own."""

    def __init__(
        self,
        plant: Plant,
        sources: PartSources,
        ordering: Ordering,
        problem: Coefficients,
        nodes: Table,
        unit_node: Ints,
        holding: Bools,
        mismatch_kva: float,
        energised: Energised | None = None,
    ) -> None:
        """`holding` marks the units whose voltage the compiled solver is to hold, at `unit_node`."""
        self.sources, self.ordering, self.problem = sources, ordering, problem
        self.mismatch_kva = mismatch_kva
        self.energised = energised
        """None on a balanced network."""
        is_live = sources.live[sources.parts.of_bus]
        self.supplied = energised.supplied if energised else is_live
        self.dead_as_nan = np.where(is_live, 0, np.nan)
        """Over buses, for adding to their voltages."""
        others = holding.copy()
        others[sources.references] = False
        self.has_held_buses = bool(others.any())
        units = plant.units
        unit_rows = table(
            records.UNIT,
            len(units),
            node=unit_node,
            is_online=sources.online,
            is_islanded=sources.island_of_bus[units.bus] >= 0,
            is_renewable=units.is_renewable,
            is_holding=holding,
            vm_pu=units.vm_pu,
            kvar=units.kvar,
            kva=units.given_kva,
            gain_kw=units.grid_forming * units.kw / units.droop,
        )
        sizes = np.array([len(rows) for rows in sources.members], np.int64)
        last = sizes.cumsum()
        islands = table(records.ISLAND, len(sizes), first=last - sizes, last=last, reference=sources.references)
        buses = table(records.BUS, plant.network.bus_count, island=sources.island_of_bus)
        # The solver writes into the nodes only where units hold a voltage. Otherwise all solves can share them.
        self._shared_nodes = None if holding.any() else nodes
        self._nodes, self._units, self._islands, self._buses = map(_Template, (nodes, unit_rows, islands, buses))
        self._branches = _Template(table(records.BRANCH, plant.network.branch_count))

    @cached_property
    def transposed_factors(self) -> Phasors:
        return self.ordering.transposed(self.problem.factors)

    def blank(self) -> FlowArrays:
        nodes = self._nodes.copy() if self._shared_nodes is None else self._shared_nodes
        return FlowArrays(
            nodes,
            self._units.copy(),
            self._islands.copy(),
            self._buses.copy(),
            self._branches.copy(),
            np.zeros(len(nodes), complex),
            np.zeros(len(self.problem.terminals), complex),
        )

    def joined(self, solved: list[tuple["Equations", FlowArrays]]) -> FlowArrays:
        """The solution of these equations, put together from one for each of their parts."""
        whole = self.blank()
        for equations, solution in solved:
            sources = equations.sources
            own_nodes = solution.v_pu != 0
            whole.v_pu[own_nodes] = solution.v_pu[own_nodes]
            if whole.nodes is not self._shared_nodes:  # an island's reference may have moved
                whole.nodes["is_fixed"][own_nodes] = solution.nodes["is_fixed"][own_nodes]
            own_buses = sources.live[sources.parts.of_bus]
            whole.buses[own_buses] = solution.buses[own_buses]
            whole.units[sources.online] = solution.units[sources.online]
            whole.islands[self.sources.island_parts.searchsorted(sources.island_parts)] = solution.islands
            # Each of these is zero outside the part.
            for name in whole.branches.dtype.names or ():
                whole.branches[name] += solution.branches[name]
            whole.currents[:] += solution.currents
        return whole


class _Template:
    """A table to be copied often. Its own `copy` goes field by field, and is many times slower."""

    def __init__(self, rows: Table) -> None:
        self._rows, self._data = rows, rows.tobytes()

    def copy(self) -> Table:
        return np.frombuffer(bytearray(self._data), self._rows.dtype) if self._data else self._rows


def members_of(sources: PartSources) -> Ints:
    """The units of all islands, island after island."""
    return np.concatenate([np.zeros(0, np.int64), *sources.members])
