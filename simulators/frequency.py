"""An island's frequency in the seconds after a disturbance, on one aggregated rotor.

M dw/dt = sum(p) - load (1 + D w) - losses        w: the frequency's deviation in per unit
T dp/dt = clip(setpoint - gain w, low, high) - p   for each unit
"""

from typing import NamedTuple

import numba
import numpy as np

from simulators.arrays import Bools, Floats

TRACE_S = 0.02
LONGEST_STEP_S = 0.005
# The integration stops early once nothing moves faster than this, in per unit a second.
AT_REST = 1e-7


class Machines(NamedTuple):
    """The island's units. Frequencies are deviations in per unit."""

    p_kw: Floats
    setpoint_kw: Floats
    low_kw: Floats
    high_kw: Floats
    gain_kw: Floats
    response_s: Floats
    momentum_kws: Floats
    """Twice the inertia constant, times the rating."""
    grid_forming: Bools
    trip_under: Floats
    trip_over: Floats
    clearing_s: Floats


class Blocks(NamedTuple):
    """The blocks of load behind under-frequency relays."""

    kw: Floats
    trip_under: Floats
    delay_s: float


class Swing(NamedTuple):
    deviation: Floats
    """Every `TRACE_S`, and once more at the moment of a collapse."""
    end_s: float
    lowest: float
    highest: float
    p_kw: Floats
    unit_tripped: Bools
    block_shed: Bools
    collapsed: bool


def swing(
    machines: Machines, blocks: Blocks, load_kw: float, loss_kw: float, damping: float, start: float, span_s: float
) -> Swing:
    """Integrate from the deviation `start`, with relays shedding blocks and units tripping on the way."""
    # The fastest motion is a unit's own lag, or its swing against the lightest rotor that could be left.
    lightest_kws = machines.momentum_kws[machines.grid_forming].sum()
    swing_rad_per_s = np.sqrt((machines.gain_kw / machines.response_s).sum() / lightest_kws)
    fastest_per_s = max(swing_rad_per_s, 1 / machines.response_s.min(), damping * load_kw / lightest_kws)
    substeps = int(np.ceil(TRACE_S / min(LONGEST_STEP_S, 0.1 / fastest_per_s)))
    return Swing(*_integrate(machines, blocks, load_kw, loss_kw, damping, start, span_s, min(substeps, 400)))


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _integrate(
    m: Machines, blocks: Blocks, load_kw: float, loss_kw: float, damping: float, w: float, span_s: float, substeps: int
) -> tuple[Floats, float, float, float, Floats, Bools, Bools, bool]:
    """The midpoint rule."""
    h, count = TRACE_S / substeps, len(m.p_kw)
    trace, lowest, highest = np.full(round(span_s / TRACE_S) + 1, w), w, w
    p, tripped, outside_s = m.p_kw.copy(), np.zeros(count, np.bool_), np.zeros(count)
    shed, under_s = np.zeros(len(blocks.kw), np.bool_), np.zeros(len(blocks.kw))
    for point in range(1, len(trace)):
        for substep in range(1, substeps + 1):
            momentum, supply, formed = 0.0, 0.0, False
            for i in range(count):
                if not tripped[i]:
                    momentum, supply = momentum + m.momentum_kws[i], supply + p[i]
            w_mid = w + h / 2 * (supply - load_kw * (1 + damping * w) - loss_kw) / momentum
            supply, motion = 0.0, 0.0
            for i in range(count):
                if not tripped[i]:
                    wish = min(max(m.setpoint_kw[i] - m.gain_kw[i] * w, m.low_kw[i]), m.high_kw[i])
                    p_mid = p[i] + h / 2 * (wish - p[i]) / m.response_s[i]
                    wish = min(max(m.setpoint_kw[i] - m.gain_kw[i] * w_mid, m.low_kw[i]), m.high_kw[i])
                    p[i] += h * (wish - p_mid) / m.response_s[i]
                    supply, motion = supply + p_mid, motion + abs(wish - p_mid)
            gap = supply - load_kw * (1 + damping * w_mid) - loss_kw
            w = max(w + h * gap / momentum, -1.0)
            lowest, highest, timing = min(lowest, w), max(highest, w), False
            for b in range(len(shed)):
                under_s[b] = under_s[b] + h if w < blocks.trip_under[b] and not shed[b] else 0.0
                timing |= under_s[b] > 0
                if under_s[b] > 0 and under_s[b] >= blocks.delay_s:
                    shed[b], load_kw = True, load_kw - blocks.kw[b]
            for i in range(count):
                outside = not tripped[i] and not m.trip_under[i] <= w <= m.trip_over[i]
                outside_s[i] = outside_s[i] + h if outside else 0.0
                timing |= outside
                if outside and outside_s[i] >= m.clearing_s[i]:
                    tripped[i], p[i] = True, 0.0
                formed |= m.grid_forming[i] and not tripped[i]
            if not formed:
                trace[point] = w
                return trace[: point + 1], (point - 1) * TRACE_S + substep * h, lowest, highest, p, tripped, shed, True
        trace[point] = w
        if not timing and (abs(gap) + motion) / momentum < AT_REST:
            trace[point:] = w
            break
    return trace, (len(trace) - 1) * TRACE_S, lowest, highest, p, tripped, shed, False
