"""A quadratic programme as a saddle point within a box, solved by principal pivoting.

The unknowns are the units' outputs, which minimise, and then the rows' multipliers, which maximise. An unknown is
*free*, with a zero gradient, or it rests on a bound that its gradient presses it against. The matrix is
quasi-definite, so any one unknown can change over by a single symmetric sweep. A state's solution lies a few sweeps
from its neighbour's, and that is what makes the dispatch fast.
"""

from typing import NamedTuple

import numpy as np

from simulators.arrays import Floats, Ints
from testbed.planning.opf.compiling import inner

LOW, FREE, HIGH = -1, 0, 1
# How far a row gives way for each unit that its multiplier moves. Iteration takes that out again.
ROW_GIVE = 1e-6


class Tableau(NamedTuple):
    matrix: Floats
    """The Hessian of the Lagrangian, swept on the free unknowns."""
    value: Floats
    low: Floats
    high: Floats
    side: Ints
    gradient: Floats
    """Of the Lagrangian. For a multiplier, that is its row's value."""
    slope: Floats
    rate: Floats
    column: Floats


@inner
def sweep(tableau: Tableau, size: int, pivot: int, freeing: bool) -> None:
    matrix, column = tableau.matrix, tableau.column
    inverse = 1 / matrix[pivot, pivot]
    for row in range(size):
        column[row] = matrix[pivot, row]
    for row in range(size):
        factor = column[row] * inverse
        for other in range(size):
            matrix[row, other] -= factor * column[other]
    for row in range(size):
        matrix[row, pivot] = matrix[pivot, row] = column[row] * (inverse if freeing else -inverse)
    matrix[pivot, pivot] = -inverse


@inner
def append_row(tableau: Tableau, size: int, outputs: int) -> None:
    """Add unknown number `size`: the multiplier, not yet free, of a row whose coefficients are in `slope`."""
    matrix, column, slope = tableau.matrix, tableau.column, tableau.slope
    for row in range(size):
        column[row] = slope[row] if row < outputs and tableau.side[row] != FREE else 0.0
    for row in range(outputs):
        if tableau.side[row] == FREE:
            for other in range(size):
                column[other] -= slope[row] * matrix[row, other]
    diagonal = -ROW_GIVE
    for row in range(size):
        matrix[row, size] = matrix[size, row] = column[row]
        if row < outputs and tableau.side[row] == FREE:
            diagonal -= slope[row] * column[row]
    matrix[size, size] = diagonal


@inner
def settle(tableau: Tableau, size: int, outputs: int) -> None:
    """Move to the saddle point, along the path from a nearby problem that the present values solve."""
    matrix, value, side, slope, rate = tableau.matrix, tableau.value, tableau.side, tableau.slope, tableau.rate
    # For a free unknown `rate` is the speed of its value; for one at a bound, of its `slope`.
    for row in range(size):
        rate[row] = 0.0
        if side[row] != FREE:
            pressing = -side[row] if row < outputs else side[row]
            gradient = tableau.gradient[row]
            if gradient * pressing < 0 and tableau.low[row] == tableau.high[row]:
                side[row], pressing = -side[row], -pressing
            # Those that must leave their bound do so one at a time, since ties could cycle.
            slope[row] = gradient if gradient * pressing > 0 else pressing * (abs(gradient) + 1e-12) * (row + 1) / size
            rate[row] = gradient - slope[row]
    for row in range(size):
        if side[row] == FREE:
            gradient = tableau.gradient[row]
            for other in range(size):
                rate[other] += (gradient if side[other] == FREE else -gradient) * matrix[row, other]

    left = 1.0
    for _ in range(10 * size):
        span, pivot = left, -1
        for row in range(size):
            if side[row] == FREE:
                room = tableau.high[row] - value[row] if rate[row] > 0 else value[row] - tableau.low[row]
            elif rate[row] * (side[row] if row < outputs else -side[row]) > 0 and tableau.low[row] < tableau.high[row]:
                room = abs(slope[row])
            else:
                continue
            if room < span * abs(rate[row]):
                span, pivot = max(room / abs(rate[row]), 0.0), row
        for row in range(size):
            if side[row] == FREE:
                value[row] = min(max(value[row] + span * rate[row], tableau.low[row]), tableau.high[row])
            else:
                slope[row] += span * rate[row]
        if pivot < 0:
            return
        left -= span
        freeing, rising = side[pivot] != FREE, rate[pivot] > 0
        change = (-rate[pivot] if freeing else rate[pivot]) / matrix[pivot, pivot]
        for row in range(size):
            rate[row] += (-change if side[row] == FREE else change) * matrix[pivot, row]
        rate[pivot], slope[pivot] = change, 0.0
        side[pivot] = FREE if freeing else HIGH if rising else LOW
        if not freeing:
            value[pivot] = tableau.high[pivot] if rising else tableau.low[pivot]
        sweep(tableau, size, pivot, freeing)


@inner
def unmet(tableau: Tableau, row: int) -> float:
    """How far a row's value is from what its multiplier says of it."""
    gradient, side = tableau.gradient[row], tableau.side[row]
    if tableau.low[row] == tableau.high[row]:
        return 0.0
    return abs(gradient) if side == FREE else max(-side * gradient, 0.0)


def empty(capacity: int) -> Tableau:
    value, low, high, gradient, slope, rate, column = np.zeros((7, capacity))
    side = np.full(capacity, LOW, np.int64)
    return Tableau(np.zeros((capacity, -(-capacity // 8) * 8)), value, low, high, side, gradient, slope, rate, column)
