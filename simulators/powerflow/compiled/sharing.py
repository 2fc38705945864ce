"""How an island's units share its load and its losses."""

import math
from typing import Any

from simulators.arrays import Floats, Ints, Table
from simulators.kernels import inner

NEGLIGIBLE = 1e-9


@inner
def follow_droop(total: float, output: Floats, gain: Floats, low: Floats, high: Floats) -> float:
    """Move each output by `gain * x`, within its range, until they come closest to `total`. Return that `x`."""
    gap = total
    for row in range(len(output)):
        gap -= output[row]
    if abs(gap) < NEGLIGIBLE:
        return 0.0
    bound = high if gap > 0 else low
    distance = _distance(abs(gap), output, gain, bound)
    if distance == 0:
        return 0.0
    x = math.copysign(distance, gap)
    for row in range(len(output)):
        moved = output[row] + gain[row] * x
        output[row] = min(moved, bound[row]) if gap > 0 else max(moved, bound[row])
    return x


@inner
def _distance(gap: float, output: Floats, gain: Floats, bound: Floats) -> float:
    """The size of `x`. The total is concave and piecewise linear in it, so each pass gets past one corner or more."""
    distance = 0.0
    while True:
        left = gap
        stiffness = 0.0
        farthest = 0.0
        for row in range(len(output)):
            room = abs(bound[row] - output[row])
            if gain[row] * distance < room:
                stiffness += gain[row]
            elif gain[row] > 0:
                left -= room
                farthest = max(farthest, room / gain[row])
        if stiffness <= 0:
            return farthest
        if not left / stiffness > distance:
            return distance
        distance = left / stiffness


@inner
def share_real(
    total_kw: float, p_kw: Floats, gain_kw: Floats, low_kw: Floats, high_kw: Floats, cut_kw: Floats
) -> float:
    """Move the set-points `p_kw` to the outputs, and return the fall in frequency in per unit.

    A surplus that grid-forming units cannot take curtails wind and solar, in proportion to `cut_kw`, and then backs the
    other units off. A shortage that they cannot take raises the others, as their controller would have, had it known
    the losses. `gain_kw` is overwritten.
    """
    fall_pu = follow_droop(total_kw, p_kw, gain_kw, low_kw, high_kw)
    short_kw = total_kw
    for row in range(len(p_kw)):
        short_kw -= p_kw[row]
    if abs(short_kw) <= NEGLIGIBLE:
        return fall_pu
    if short_kw < 0:
        follow_droop(total_kw, p_kw, cut_kw, low_kw, high_kw)
    for row in range(len(p_kw)):
        room_kw = p_kw[row] - low_kw[row] if short_kw < 0 else high_kw[row] - p_kw[row]
        gain_kw[row] = max(room_kw, 0.0)
    follow_droop(total_kw, p_kw, gain_kw, low_kw, high_kw)
    return fall_pu


@inner
def set_real_power(unit: Any, p_kw: float) -> None:
    """Real power comes first, and the reactive set-point is cut to what is left."""
    unit.p_kw = p_kw
    left_kvar = math.sqrt(max(unit.kva * unit.kva - p_kw * p_kw, 0.0))
    unit.rating_kvar = min(unit.kvar, left_kvar)
    unit.q_kvar = min(max(unit.setpoint_kvar, -unit.rating_kvar), unit.rating_kvar)


@inner
def share_need(island: Any, rows: Ints, units: Table, shares: Floats) -> None:
    """Give each of the island's units its part of the island's need."""
    count = len(rows)
    output, gain = shares[:count], shares[count : 2 * count]
    low, high = shares[2 * count : 3 * count], shares[3 * count : 4 * count]
    cut = shares[4 * count : 5 * count]
    for place in range(count):
        unit = units[rows[place]]
        output[place], gain[place] = unit.setpoint_kw, unit.gain_kw
        low[place], high[place] = unit.low_kw, unit.high_kw
        cut[place] = unit.setpoint_kw if unit.is_renewable else 0.0
    island.fall_pu = share_real(island.need_kva.real, output, gain, low, high, cut)

    # Reactive power goes by what the units have room for, but for those that stay at a limit.
    for place in range(count):
        unit = units[rows[place]]
        set_real_power(unit, output[place])
        output[place] = unit.side * unit.rating_kvar if unit.side else unit.q_kvar
        gain[place] = 0.0 if unit.side or unit.keeps_kvar else unit.rating_kvar
        low[place], high[place] = -unit.rating_kvar, unit.rating_kvar
    follow_droop(island.need_kva.imag, output, gain, low, high)
    for place in range(count):
        units[rows[place]].q_kvar = output[place]
