"""How a voltage, a current or a unit's phase answers a change in load or in a unit's output, to first order.

One solve with the transposed factors gives the answer to every load and every unit at once.
"""

from dataclasses import dataclass

import numpy as np

from simulators.arrays import Ints, Phasors, Table
from simulators.kernels import Out, in_place_kernel
from simulators.plant import Units
from simulators.powerflow.compiled.records import FlowArrays
from simulators.powerflow.compiled.sparse import squared, times
from simulators.powerflow.equations import Equations


@dataclass(frozen=True, eq=False)
class Relief:
    """How much a quantity falls for a kW (the real part) or a kvar (the imaginary part)."""

    of_load: Phasors
    """For each bus: taken off its load."""
    of_unit: Phasors
    """For each unit: added to its output."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Around one solved power flow. The grid, or an island's reference, takes up each change."""

    equations: Equations
    solution: FlowArrays

    def of_voltage(self, bus: int, highest: bool) -> Relief:
        """For how high a bus's highest conductor is, or else for how low its lowest is, in per unit."""
        energised, place = self.equations.energised, self.equations.ordering.place
        ends, scale = place[[bus, -1]], 1.0
        if energised:
            judged = energised.judged
            pairs = np.array([judged.from_node[:, bus], judged.to_node[:, bus]])
            sizes = np.abs(np.subtract(*self.solution.v_pu[pairs]))
            ends, scale = pairs[:, sizes.argmax() if highest else sizes.argmin()], judged.scale[bus]
        across_pu = np.subtract(*self.solution.v_pu[ends])
        turn = np.exp(-1j * np.angle(across_pu)) * (scale if highest else -scale)
        return self.relief(ends, np.array([turn, -turn]))

    def of_loading(self, branch: int) -> Relief:
        """For the loading of a branch's worst conductor, in per unit."""
        problem, currents = self.equations.problem, self.solution.currents
        loading_pct = np.abs(currents) * problem.terminals["pct_per_kva"] * (problem.terminals["branch"] == branch)
        worst = int(loading_pct.argmax())
        terminal = problem.terminals[worst]
        entries = problem.entries[terminal.first : terminal.last]
        scale = np.exp(-1j * np.angle(currents[worst])) * terminal.pct_per_kva / 100
        return self.relief(entries["node"], entries["y_kva"] * scale)

    def relief(self, nodes: Ints, gradient: Phasors) -> Relief:
        """For a quantity that changes by the real part of `gradient @ dV[nodes]`."""
        equations, solution = self.equations, self.solution
        ordering, problem = equations.ordering, equations.problem
        transposed = equations.transposed_factors
        if equations.has_held_buses:  # an island's reference may have moved
            transposed = ordering.transposed(ordering.factors(problem.matrix, solution.nodes["is_fixed"].copy()))
        weights = np.zeros(len(solution.v_pu), complex)
        np.add.at(weights, nodes, gradient)
        relief = Relief(np.zeros(len(solution.buses), complex), np.zeros(len(solution.units), complex))
        per_current = ordering.respond(transposed, weights)
        _add_by_owner(problem.legs, solution.v_pu, per_current, relief.of_load, relief.of_unit)
        return relief

    def shared_by_units(self, units: Units, part: int, alone: Relief) -> Relief:
        """In an island, what is injected at one place is taken back from all its units, and not just its reference."""
        sources = self.equations.sources
        inside = sources.parts.of_bus == part
        running = sources.online & inside[units.bus]
        kw = units.kw * (running & ~units.is_renewable)
        kvar = units.kvar * running
        per_kw = alone.of_unit.real @ kw / max(kw.sum(), 1e-9)
        per_kvar = alone.of_unit.imag @ kvar / max(kvar.sum(), 1e-9)
        answer = complex(per_kw, per_kvar)
        return Relief((alone.of_load - answer) * inside, (alone.of_unit - answer) * inside[units.bus])


@in_place_kernel
def _add_by_owner(legs: Table, v_pu: Phasors, per_current: Phasors, of_load: Out, of_unit: Out) -> None:
    """Turn the answer to a current at each node into that to the power of each bus's load and of each unit."""
    for row in range(len(legs)):
        leg = legs[row]
        across_pu = v_pu[leg.from_node] - v_pu[leg.to_node]
        if across_pu != 0:
            per_kva = times((per_current[leg.to_node] - per_current[leg.from_node]) * across_pu, 1 / squared(across_pu))
            totals = of_unit if leg.is_unit else of_load
            # A leg draws `per_kw` for each kW of its owner, and that may have a reactive part.
            totals[leg.owner] += complex((per_kva * leg.per_kw.conjugate()).real, per_kva.imag * leg.per_kvar)
