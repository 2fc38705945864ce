"""What units do on an unbalanced network beyond sharing power: each phase has a limit, and some hold a voltage.

Both change a unit's orders between whole solves.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simulators.arrays import Floats, Phasors, Table, clip
from simulators.plant import Units
from simulators.powerflow.circuit import NotConvergedError
from simulators.powerflow.compiled.records import FlowArrays
from simulators.powerflow.connections import UnitConnection
from simulators.powerflow.energised import Former
from simulators.powerflow.equations import Equations
from simulators.powerflow.sensitivity import Relief, Sensitivity

# A unit begins to hand power to the others at this share of its limit on a phase, and aims for the next.
HANDS_OVER_AT = 0.995
HANDS_OVER_TO = 0.99
HANDOVER_ROUNDS = 8
# A round leaves the others some room for a change in the losses. It is not worth it for less than the second share.
ROOM_USED = 0.8
WORTH_HANDING = 0.05
NEGLIGIBLE_KVA = 1e-3
HOLDING_ROUNDS = 30
HELD_WITHIN_PU = 1e-7
ORDERS = ("setpoint_kw", "low_kw", "high_kw", "setpoint_kvar", "keeps_kvar")

Resolve = Callable[[dict[str, np.ndarray]], FlowArrays]
"""Solves again, with these columns in the table of the units."""


@dataclass(frozen=True, eq=False)
class PhaseOutput:
    """What a grid-forming unit gives on each of its phases."""

    former: Former
    v_pu: Phasors
    """Against its own star point."""
    kva: Phasors

    @classmethod
    def of(cls, former: Former, solution: FlowArrays) -> "PhaseOutput":
        unit, v_pu = solution.units[former.unit], solution.v_pu[former.nodes]
        output_kva = complex(unit.p_kw, unit.q_kvar)
        current = former.y_kva @ (solution.v_pu[former.emf_nodes] - v_pu)
        if former.connection.is_line_to_line:
            v_pu = v_pu - v_pu.mean()
        if former.connection.is_line_to_line and len(v_pu) == 3:
            in_legs = (output_kva / 3 / (v_pu - np.roll(v_pu, -1))).conj()
            current += in_legs - np.roll(in_legs, 1)
        else:
            current += (output_kva / len(v_pu) / v_pu).conj()
        return cls(former, v_pu, v_pu * current.conj())

    @cached_property
    def loading(self) -> float:
        """Of its worst phase, as a share of the limit. One phase alone is kept within that by the unit's ratings."""
        limit_kva = self.former.connection.phase_kva
        return float(np.abs(self.kva).max()) / limit_kva if limit_kva and len(self.kva) > 1 else 0.0

    @property
    def excess_kva(self) -> complex:
        """What it would have to give less in all, for its worst phase to come to `HANDS_OVER_TO`."""
        worst_kva = complex(self.kva[np.abs(self.kva).argmax()])
        aim_kva = cmath.rect(HANDS_OVER_TO * self.former.connection.phase_kva, cmath.phase(worst_kva))
        return len(self.kva) * (worst_kva - aim_kva)

    def relief(self, sensitivity: Sensitivity) -> Relief:
        """For its `loading`."""
        former, phase = self.former, np.abs(self.kva).argmax()
        per_kva = self.kva[phase] / abs(self.kva[phase]) / former.connection.phase_kva
        relief = sensitivity.relief(former.nodes, -per_kva * self.v_pu[phase].conj() * former.y_kva[phase])
        relief.of_unit[former.unit] -= per_kva / len(self.kva)
        return relief


def _orders(units: Table) -> dict[str, np.ndarray]:
    return {name: units[name].copy() for name in ORDERS}


def hand_over(formers: list[Former], solution: FlowArrays, resolve: Resolve) -> FlowArrays:
    """Let each unit that is at its limit on a phase give up power, as far as its island's other units can take it."""
    for _ in range(HANDOVER_ROUNDS):
        outputs = [PhaseOutput.of(former, solution) for former in formers]
        orders = _orders(solution.units)
        islands = {output.former.island for output in outputs if output.loading > HANDS_OVER_AT}
        is_changed = [
            _derate([each for each in outputs if each.former.island == island], solution.units, orders)
            for island in islands
        ]
        if not any(is_changed):
            break
        try:
            relieved = resolve(orders)
        except NotConvergedError:
            break
        if _is_shorter(relieved, solution):
            break
        solution = relieved
    return solution


def _is_shorter(solution: FlowArrays, than: FlowArrays) -> bool:
    return bool((np.abs(solution.islands["short_kva"]) > np.abs(than.islands["short_kva"]) + NEGLIGIBLE_KVA).any())


def _derate(outputs: list[PhaseOutput], units: Table, orders: dict[str, np.ndarray]) -> bool:
    """Narrow the orders of one island's overloaded units, and return whether that changes anything."""
    giving = [output for output in outputs if output.loading > HANDS_OVER_AT]
    taking = [output for output in outputs if output.loading < HANDS_OVER_TO]
    excess_kva = np.array([output.excess_kva for output in giving])
    rows = [output.former.unit for output in giving]
    takers = units[[output.former.unit for output in taking]]
    spare_kva = np.array([abs(output.excess_kva) for output in taking])
    # The others take no more than their ranges allow, nor than would overload them in turn.
    given_kw = _within_room(excess_kva.real, takers["p_kw"], takers["low_kw"], takers["high_kw"], spare_kva)
    rating_kvar = takers["rating_kvar"]
    free_kva = spare_kva * ~takers["keeps_kvar"]
    given_kvar = _within_room(excess_kva.imag, takers["q_kvar"], -rating_kvar, rating_kvar, free_kva)
    p_kw = clip(units["p_kw"][rows] - given_kw, orders["low_kw"][rows], orders["high_kw"][rows])
    orders["high_kw"][rows] = np.where(excess_kva.real > 0, p_kw, orders["high_kw"][rows])
    orders["low_kw"][rows] = np.where(excess_kva.real < 0, p_kw, orders["low_kw"][rows])
    orders["setpoint_kw"] = clip(orders["setpoint_kw"], orders["low_kw"], orders["high_kw"])
    orders["setpoint_kvar"][rows] = units["q_kvar"][rows] - given_kvar
    orders["keeps_kvar"][rows] = True
    return bool(np.hypot(given_kw, given_kvar).sum() > WORTH_HANDING * np.abs(excess_kva).sum())


def _within_room(wanted: Floats, output: Floats, low: Floats, high: Floats, spare: Floats) -> Floats:
    """What some units want to give up, scaled down to what others with these outputs and ranges can take on."""
    total = float(wanted.sum())
    room = np.minimum(high - output if total > 0 else output - low, spare).clip(0).sum()
    return wanted * min(ROOM_USED * room / abs(total), 1) if total else wanted


def hold_voltages(
    units: Units,
    connections: list[UnitConnection],
    equations: Equations,
    solution: FlowArrays,
    resolve: Resolve,
    is_limited: bool,
) -> FlowArrays:
    """Move the reactive power of each unit with a `vm_pu` until the mean of its phases is there, or to its limit."""
    sources = equations.sources
    rows = np.flatnonzero(sources.online & units.holds_voltage & ~np.isin(units.bus, units.bus[sources.references]))
    if not len(rows):
        return solution
    for _ in range(HOLDING_ROUNDS):
        sensitivity = Sensitivity(equations, solution)
        vm_pu, reliefs = zip(*(_held_voltage(connections[row], sensitivity) for row in rows), strict=True)
        error_pu = units.vm_pu[rows] - np.array(vm_pu)
        q_kvar = solution.units["q_kvar"][rows]
        limit_kvar: Floats = solution.units["rating_kvar"][rows] if is_limited else np.full(len(rows), np.inf)
        is_free = q_kvar * np.sign(error_pu) < limit_kvar
        if (np.abs(error_pu[is_free]) < HELD_WITHIN_PU).all():
            break
        per_kvar = -np.array([relief.of_unit.imag[rows] for relief in reliefs])
        q_kvar[is_free] += np.linalg.lstsq(per_kvar[is_free][:, is_free], error_pu[is_free], rcond=1e-9)[0]
        orders = _orders(solution.units)
        orders["setpoint_kvar"][rows] = clip(q_kvar, -limit_kvar, limit_kvar)
        orders["keeps_kvar"][rows] = True
        if not is_limited:
            orders["kvar"] = orders["kva"] = np.full(len(units), np.inf)
        held = resolve(orders)
        # In an island, holding a voltage gives way to supplying the load.
        if _is_shorter(held, solution):
            break
        solution = held
    return solution


def _held_voltage(connection: UnitConnection, sensitivity: Sensitivity) -> tuple[float, Relief]:
    """The mean voltage across a unit's legs in per unit, and how it answers."""
    place, v_pu = sensitivity.equations.ordering.place, sensitivity.solution.v_pu
    from_node, to_node = place[connection.from_node], place[connection.to_node]
    across_pu = v_pu[from_node] - v_pu[to_node]
    nominal_pu = abs(connection.emf_pu[0] - connection.emf_pu[1]) if connection.is_line_to_line else 1.0
    turn = np.exp(-1j * np.angle(across_pu)) / (len(across_pu) * nominal_pu)
    relief = sensitivity.relief(np.append(from_node, to_node), np.append(turn, -turn))
    return float(np.abs(across_pu).mean() / nominal_pu), relief
