"""One power flow from end to end.

An island's units supply its losses, which are known only after a solve, and a unit that runs out of reactive power
changes the equations. So the voltages are solved in rounds until both have settled.
"""

import math

import numpy as np

from simulators.arrays import Ints, Phasors, Table
from simulators.kernels import in_place_kernel, inner, threaded_kernel
from simulators.powerflow.compiled import voltage_control
from simulators.powerflow.compiled.injection import inject_currents
from simulators.powerflow.compiled.legs import add_currents, add_drawn, set_powers
from simulators.powerflow.compiled.newton import newton_raphson
from simulators.powerflow.compiled.records import BLOCK, NONE, Coefficients, FlowArrays, Pattern, Workspace
from simulators.powerflow.compiled.sharing import set_real_power, share_need
from simulators.powerflow.compiled.sparse import multiply, squared, times

# How the voltages of a round are found. With GIVEN, the caller has written them.
CURRENT_INJECTION, NEWTON_RAPHSON, GIVEN = range(3)
# How the rounds end.
SETTLED, UNSETTLED, DIVERGED = range(3)
# An island balances when its losses are known to a watt, or to `balance_share` of its load.
BALANCE_KVA = 1e-3


@threaded_kernel
def run_rounds(
    pattern: Pattern,
    problem: Coefficients,
    solution: FlowArrays,
    is_limited: bool,
    balance_share: float,
    mismatch_kva: float,
    method: int,
    first: int,
    last: int,
) -> int:
    """Go through the rounds from `first` to `last`, and say how they ended. Round 0 only prepares the next.

    It writes into `solution`. With `is_limited`, units keep to their reactive ratings.
    """
    node_count, leg_count = len(solution.nodes), len(problem.legs)
    work = Workspace(
        np.zeros(node_count, np.complex128),
        np.empty(leg_count, np.uint32),
        np.empty(leg_count, np.complex128),
        np.zeros(node_count, np.complex128),
        np.empty(len(problem.matrix) if method == NEWTON_RAPHSON else 0, BLOCK),
        np.empty(5 * len(solution.units)),
    )
    return _rounds(pattern, problem, solution, work, is_limited, balance_share, mismatch_kva, method, first, last)


@inner
def _rounds(
    pattern: Pattern,
    problem: Coefficients,
    solution: FlowArrays,
    work: Workspace,
    is_limited: bool,
    balance_share: float,
    mismatch_kva: float,
    method: int,
    first: int,
    last: int,
) -> int:
    start, other, target = pattern
    matrix, factors, legs, members, terminals, entries = problem
    nodes, units, islands, buses, branches, v_pu, currents = solution
    no_load_pu, room, leg_kva, vector, jacobian, shares = work
    for number in range(first, last + 1):
        if number == 0:
            # Beside a very short branch, rounding keeps Newton-Raphson from knowing a power to the watt.
            least_kva = max(BALANCE_KVA, mismatch_kva) if method == NEWTON_RAPHSON else BALANCE_KVA
            _begin(units, islands, buses, least_kva, balance_share)
            _start_voltages(nodes, islands, v_pu, no_load_pu)
        else:
            drawing = room[: set_powers(legs, nodes, buses, units, leg_kva, room)]
            is_solved = True
            if method == CURRENT_INJECTION:
                is_solved = inject_currents(start, other, factors, legs, drawing, leg_kva, no_load_pu, v_pu, vector)
            elif method == NEWTON_RAPHSON:
                is_solved = newton_raphson(
                    start, other, target, matrix, legs, drawing, nodes, leg_kva, v_pu, vector, jacobian, mismatch_kva
                )
            if not is_solved:
                return DIVERGED
            if len(islands) or method != CURRENT_INJECTION:
                multiply(start, other, matrix, v_pu, vector)
                add_currents(legs, drawing, leg_kva, v_pu, vector)
                _read_supplies(nodes, units, islands, v_pu, vector)
            if _review(members, nodes, units, islands, vector, is_limited):
                _find_shortages(members, units, islands, is_limited)
                _find_flows(terminals, entries, v_pu, currents, buses, branches)
                add_drawn(legs, drawing, leg_kva, v_pu, buses)
                return SETTLED
        for row in range(len(islands)):
            island = islands[row]
            share_need(island, members[island.first : island.last], units, shares)
        voltage_control.hold_voltages(nodes, units, islands, v_pu)
    return UNSETTLED


@inner
def _begin(units: Table, islands: Table, buses: Table, least_kva: float, balance_share: float) -> None:
    """Start with the units at their set-points and with the guess of the losses."""
    for row in range(len(units)):
        if units[row].is_online:
            set_real_power(units[row], units[row].setpoint_kw)
    for row in range(len(buses)):
        bus = buses[row]
        if bus.island != NONE:
            islands[bus.island].need_kva += bus.load_kva + bus.guess_kva
    for row in range(len(islands)):
        island = islands[row]
        reference = units[island.reference]
        island.vm_pu = reference.island_vm_pu if math.isnan(reference.vm_pu) else reference.vm_pu
        island.tolerance_kva = least_kva + balance_share * math.sqrt(squared(island.need_kva))


@inner
def _start_voltages(nodes: Table, islands: Table, v_pu: Phasors, no_load_pu: Phasors) -> None:
    """No earlier solve affects them, so the answer depends on the question alone."""
    for row in range(len(nodes)):
        node = nodes[row]
        level_pu = 1.0 if node.island == NONE else islands[node.island].vm_pu
        v_pu[row] = times(node.start_pu, level_pu)
        no_load_pu[row] = times(node.no_load_pu, level_pu)


@inner
def _read_supplies(nodes: Table, units: Table, islands: Table, v_pu: Phasors, vector: Phasors) -> None:
    """Turn each node's excess of current into the power that a source supplies there, and book that to its source."""
    for row in range(len(islands)):
        islands[row].missing_kva = 0j
    for row in range(len(nodes)):
        node = nodes[row]
        supplied_kva = v_pu[row] * vector[row].conjugate()
        vector[row] = supplied_kva
        if node.is_fixed and node.island != NONE:
            islands[node.island].missing_kva += complex(supplied_kva.real, 0.0 if node.held_pu else supplied_kva.imag)
    voltage_control.read_outputs(nodes, units, vector)


@inner
def _review(members: Ints, nodes: Table, units: Table, islands: Table, supplied_kva: Phasors, is_limited: bool) -> bool:
    """Correct each island's need and apply the reactive limits. Return whether the round may stand."""
    is_final = not (is_limited and voltage_control.limit_on_grid(nodes, units, supplied_kva))
    for row in range(len(islands)):
        island = islands[row]
        rows = members[island.first : island.last]
        need_kva = island.missing_kva
        for place in range(len(rows)):
            need_kva += complex(units[rows[place]].p_kw, units[rows[place]].q_kvar)
        change_kva = need_kva - island.need_kva
        island.need_kva = need_kva
        if is_limited and voltage_control.limit_island(island, rows, nodes, units, change_kva.imag):
            is_final = False
        is_final &= squared(change_kva) <= island.tolerance_kva * island.tolerance_kva
    return is_final


@inner
def _find_shortages(members: Ints, units: Table, islands: Table, is_limited: bool) -> None:
    for row in range(len(islands)):
        island = islands[row]
        short_kw, short_kvar = island.missing_kva.real, island.missing_kva.imag
        if is_limited:
            short_kvar += voltage_control.cut_to_ratings(members[island.first : island.last], units)
        least = 2 * island.tolerance_kva
        island.short_kva = complex(
            short_kw if abs(short_kw) > least else 0.0, short_kvar if abs(short_kvar) > least else 0.0
        )


@inner
def _find_flows(
    terminals: Table, entries: Table, v_pu: Phasors, currents: Phasors, buses: Table, branches: Table
) -> None:
    """The power into each branch, its loss and the loading of its worst conductor, and the losses of each bus."""
    for row in range(len(terminals)):
        terminal = terminals[row]
        current = 0j
        for entry in range(terminal.first, terminal.last):
            current += entries[entry].y_kva * v_pu[entries[entry].node]
        power_kva = v_pu[terminal.node] * current.conjugate()
        currents[row] = current
        if terminal.loss_bus != NONE:
            buses[terminal.loss_bus].loss_kva += power_kva
        if terminal.branch != NONE:
            branch = branches[terminal.branch]
            branch.loss_kva += power_kva
            branch.loading_pct = max(branch.loading_pct, math.sqrt(squared(current)) * terminal.pct_per_kva)
            if terminal.is_from_end:
                branch.sent_kva += power_kva


@inner
def intake_kw(buses: Table, units: Table) -> float:
    """The import, as what the feeder takes, since a stiff source's own current is lost in rounding."""
    total_kw = 0.0
    for row in range(len(buses)):
        if buses[row].island == NONE:
            total_kw += buses[row].drawn_kva.real + buses[row].loss_kva.real
    for row in range(len(units)):
        if not units[row].is_islanded:
            total_kw -= units[row].p_kw
    return total_kw


@in_place_kernel
def import_kw(buses: Table, units: Table) -> float:
    """`intake_kw`, for Python."""
    return intake_kw(buses, units)
