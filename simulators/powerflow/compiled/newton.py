"""Newton-Raphson, for voltage-controlled buses and near voltage collapse, where current injection is too slow.

At a polar node the equation is the conjugate of its balance of power, and the step is its relative change in magnitude
plus j times its change in angle (Tinney and Hart, IEEE Trans. PAS 86(11), 1967). At any other node, which may be a
neutral near 0 V, they are its balance of current and its change in voltage. The Jacobian has the pattern of the
admittance matrix, with a `BLOCK` for each entry.
"""

import math
from typing import Any

from simulators.arrays import Phasors, Table
from simulators.kernels import inner
from simulators.powerflow.compiled.legs import add_currents, admittance
from simulators.powerflow.compiled.records import Rows
from simulators.powerflow.compiled.sparse import multiply, squared, times

MAX_ITERATIONS = 30
# What is left after a step this small is of the order of its square.
LAST_STEP_PU = 1e-6
# A step is shortened to change no magnitude by more than this share. A longer one can lead to a false solution, since
# the power at a bus without load also balances at 0 V.
LONGEST_STEP = 0.25
# Nor may it change the angle across a branch by more than this, since a line carries the same power beyond 90°.
LONGEST_TURN_RAD = 0.5
# The relative step by which the slope of a load's law is found.
NUDGE = 1e-7
# A slope of reactive power against magnitude that is so steep that the magnitude stays.
HOLDING = 1e40


@inner
def newton_raphson(
    start: Rows,
    other: Rows,
    target: Rows,
    matrix: Phasors,
    legs: Table,
    drawing: Rows,
    nodes: Table,
    leg_kva: Phasors,
    v_pu: Phasors,
    vector: Phasors,
    jacobian: Table,
    tolerance_kva: float,
) -> bool:
    """Move `v_pu` until every free node balances, and return whether it does."""
    for iteration in range(MAX_ITERATIONS):
        multiply(start, other, matrix, v_pu, vector)
        add_currents(legs, drawing, leg_kva, v_pu, vector)
        # Without one step at least, an island's last corrections, each within the tolerance, would have no effect.
        if _weigh_mismatches(nodes, v_pu, vector, tolerance_kva) and iteration:
            return True
        _stamp_network(start, other, matrix, nodes, v_pu, vector, jacobian)
        _stamp_legs(start, other, legs, drawing, nodes, leg_kva, v_pu, jacobian)
        _factorise(start, other, target, nodes, jacobian)
        _substitute(start, other, jacobian, vector)
        if _take_step(nodes, v_pu, vector, _portion(start, other, matrix, nodes, vector)):
            return True
    return False


@inner
def _scale(node: Any, v_pu: complex) -> complex:
    """The change in a node's voltage for a step of 1."""
    return v_pu if node.is_polar else 1 + 0j


@inner
def _weigh_mismatches(nodes: Table, v_pu: Phasors, vector: Phasors, tolerance_kva: float) -> bool:
    """Turn each node's excess of current into the mismatch of its equation, and return whether all are negligible."""
    is_balanced = True
    for row in range(len(v_pu) - 1):
        node = nodes[row]
        mismatch = 0j if node.is_fixed else vector[row] * _scale(node, v_pu[row]).conjugate()
        vector[row] = mismatch
        square = mismatch.real * mismatch.real if node.held_pu else squared(mismatch)
        is_balanced &= square < tolerance_kva * tolerance_kva
    return is_balanced


@inner
def _set(block: Any, linear: complex, conjugate: complex) -> None:
    """Make the block take z to `linear * z + conjugate * conj(z)`."""
    difference = linear - conjugate
    block.by_real = linear + conjugate
    block.by_imag = complex(-difference.imag, difference.real)


@inner
def _add(block: Any, linear: complex, conjugate: complex) -> None:
    difference = linear - conjugate
    block.by_real += linear + conjugate
    block.by_imag += complex(-difference.imag, difference.real)


@inner
def _apply(block: Any, value: complex) -> complex:
    return times(block.by_real, value.real) + times(block.by_imag, value.imag)


@inner
def _stamp_network(
    start: Rows, other: Rows, matrix: Phasors, nodes: Table, v_pu: Phasors, mismatch: Phasors, jacobian: Table
) -> None:
    count = len(start) - 1
    for row in range(count):
        node = nodes[row]
        scale = _scale(node, v_pu[row])
        _set(jacobian[row], times(matrix[row], squared(scale)), mismatch[row] if node.is_polar else 0j)
        if node.held_pu:
            jacobian[row].by_real += complex(0.0, HOLDING)
        for entry in range(start[row], start[row + 1]):
            both = scale * _scale(nodes[other[entry]], v_pu[other[entry]]).conjugate()
            lower = count + entry
            upper = lower + len(other)
            _set(jacobian[lower], matrix[lower] * both, 0j)
            _set(jacobian[upper], matrix[upper] * both.conjugate(), 0j)


@inner
def _stamp_legs(
    start: Rows, other: Rows, legs: Table, drawing: Rows, nodes: Table, leg_kva: Phasors, v_pu: Phasors, jacobian: Table
) -> None:
    """A leg draws `y(|u|²) * u`, which changes by `(y + y' * |u|²) * du + y' * u² * conj(du)`."""
    count = len(start) - 1
    for place in range(len(drawing)):
        row = drawing[place]
        leg = legs[row]
        first, second = min(leg.from_node, leg.to_node), max(leg.from_node, leg.to_node)
        across_pu = v_pu[first] - v_pu[second]
        square_pu = squared(across_pu)
        y_kva = admittance(leg, leg_kva[row], square_pu)
        slope = 0j
        if square_pu > 0:
            nudged_kva = admittance(leg, leg_kva[row], square_pu * (1 + NUDGE))
            slope = times(nudged_kva - y_kva, 1 / (square_pu * NUDGE))
        linear = y_kva + times(slope, square_pu) - leg.in_matrix_kva
        conjugate = slope * across_pu * across_pu
        first_scale = _scale(nodes[first], v_pu[first])
        _couple(jacobian[first], linear, conjugate, first_scale, first_scale)
        if second == count:
            continue
        second_scale = -_scale(nodes[second], v_pu[second])
        _couple(jacobian[second], linear, conjugate, second_scale, second_scale)
        for entry in range(start[first], start[first + 1]):
            if other[entry] == second:
                _couple(jacobian[count + entry], linear, conjugate, second_scale, first_scale)
                _couple(jacobian[count + len(other) + entry], linear, conjugate, first_scale, second_scale)


@inner
def _couple(block: Any, linear: complex, conjugate: complex, row_scale: complex, column_scale: complex) -> None:
    weight = row_scale.conjugate()
    _add(block, weight * linear * column_scale, weight * conjugate * column_scale.conjugate())


@inner
def _factorise(start: Rows, other: Rows, target: Rows, nodes: Table, blocks: Table) -> None:
    """Leave L, the inverse of D, and D times U."""
    count = len(start) - 1
    lower = blocks[count:]
    upper = blocks[count + len(other) :]
    update = 0
    for node in range(count):
        pivot = blocks[node]
        one, two = pivot.by_real, pivot.by_imag
        scale = 0.0 if nodes[node].is_fixed else 1 / (one.real * two.imag - two.real * one.imag)
        pivot.by_real = complex(two.imag * scale, -one.imag * scale)
        pivot.by_imag = complex(-two.real * scale, one.real * scale)
        for below in range(start[node], start[node + 1]):
            left = lower[below]
            left.by_real, left.by_imag = _apply(left, pivot.by_real), _apply(left, pivot.by_imag)
            for beside in range(start[node], start[node + 1]):
                updated = blocks[target[update]]
                updated.by_real -= _apply(left, upper[beside].by_real)
                updated.by_imag -= _apply(left, upper[beside].by_imag)
                update += 1


@inner
def _substitute(start: Rows, other: Rows, blocks: Table, vector: Phasors) -> None:
    count = len(start) - 1
    lower = blocks[count:]
    upper = blocks[count + len(other) :]
    for node in range(count):
        value = vector[node]
        for entry in range(start[node], start[node + 1]):
            vector[other[entry]] -= _apply(lower[entry], value)
    for node in range(count - 1, -1, -1):
        value = vector[node]
        for entry in range(start[node], start[node + 1]):
            value -= _apply(upper[entry], vector[other[entry]])
        vector[node] = _apply(blocks[node], value)


@inner
def _portion(start: Rows, other: Rows, matrix: Phasors, nodes: Table, steps: Phasors) -> float:
    """The share of a step that may be taken."""
    count = len(start) - 1
    longest, longest_rad = LONGEST_STEP, LONGEST_TURN_RAD
    for row in range(count):
        if nodes[row].is_polar:
            longest = max(longest, abs(steps[row].real))
            for entry in range(start[row], start[row + 1]):
                if matrix[count + entry] != 0 and nodes[other[entry]].is_polar:
                    longest_rad = max(longest_rad, abs(steps[row].imag - steps[other[entry]].imag))
    return min(LONGEST_STEP / longest, LONGEST_TURN_RAD / longest_rad)


@inner
def _take_step(nodes: Table, v_pu: Phasors, steps: Phasors, portion: float) -> bool:
    """Go back by the steps that would cause the mismatches, and return whether all were so small as to be the last."""
    is_last = True
    for row in range(len(v_pu) - 1):
        step = times(steps[row], portion)
        if nodes[row].is_polar:
            turn = complex(math.cos(step.imag), -math.sin(step.imag))
            v_pu[row] = times(v_pu[row] * turn, 1 - step.real)
        else:
            v_pu[row] -= step
        is_last &= squared(step) < LAST_STEP_PU * LAST_STEP_PU
    return is_last
