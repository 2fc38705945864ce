"""An island's frequency and voltage in the seconds after a disturbance, with all its units at one bus.

With w the frequency's deviation in per unit, v the voltage, and target = clip(setpoint - gain w, low, high):

    T dp/dt = target - p                      for a governor, and for a unit that follows the grid
    output  = p - M dw/dt                     for a rotor
    output  = clip(target - M dw/dt, peak)    for a grid-forming inverter, whose droop has no lag
    sum(output) = (load (1 + D w) + losses) v^2

The voltage is 1 until the grid-forming units reach their limit of current, and then is what that current holds up.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simulators.arrays import Bools, Floats, table
from simulators.protection.swing_steps import LOAD_BLOCK, MACHINE, SWINGING_ISLAND, integrate

TRACE_S = 0.02
# The integration step, as a share of the fastest motion's time scale.
RESOLUTION = 0.2
MOST_SUBSTEPS = 200


class Machines(NamedTuple):
    """The island's units. Frequencies are deviations in per unit. The fields of `Response` keep their meaning."""

    p_kw: Floats
    setpoint_kw: Floats
    low_kw: Floats
    high_kw: Floats
    peak_kw: Floats
    gain_kw: Floats
    response_s: Floats
    momentum_kws: Floats
    grid_forming: Bools
    is_rotor: Bools
    kva: Floats
    kvar: Floats
    overload: Floats
    overload_s: Floats
    trip_under: Floats
    trip_over: Floats
    clearing_s: Floats


class Demand(NamedTuple):
    """The island's load, and the blocks of it that lie behind under-frequency relays."""

    load_kva: complex
    loss_kva: complex
    damping: float
    block_kva: np.ndarray
    trip_under: Floats
    delay_s: float


@dataclass(frozen=True, eq=False)
class Swing:
    deviation: Floats
    """Every `TRACE_S`, and once more at the moment of a collapse."""
    end_s: float
    first_slope_per_s: float
    lowest: float
    highest: float
    min_vm_pu: float
    p_kw: Floats
    unit_tripped: Bools
    overloaded: Bools
    """Those that tripped on current or voltage, and not on frequency."""
    block_shed: Bools
    collapsed: bool


def _substeps(machines: Machines, demand: Demand, is_inverter: Bools) -> int:
    """How many integration steps make one of the trace."""
    momentum_kws = float(machines.momentum_kws.sum())
    rotors_kws = float(machines.momentum_kws @ machines.is_rotor) or momentum_kws
    lags = ~is_inverter
    swing_per_s = math.sqrt(float((machines.gain_kw / machines.response_s) @ lags) / rotors_kws)
    lag_per_s = (1 / machines.response_s[lags]).max(initial=0)
    damping_per_s = (demand.damping * demand.load_kva.real + machines.gain_kw @ is_inverter) / momentum_kws
    resolved_per_s = max(swing_per_s, lag_per_s, damping_per_s) / RESOLUTION
    # The method must stay stable even when all but the stiffest inverter are at their limits.
    stable_per_s = (machines.gain_kw[is_inverter] / machines.momentum_kws[is_inverter]).max(initial=0)
    return min(max(math.ceil(TRACE_S * max(resolved_per_s, stable_per_s)), 1), MOST_SUBSTEPS)


def swing(machines: Machines, demand: Demand, start: float, span_s: float) -> Swing:
    """Integrate from the deviation `start` by the midpoint rule, with blocks shed and units tripping on the way."""
    is_inverter = machines.grid_forming & ~machines.is_rotor
    substeps = _substeps(machines, demand, is_inverter)
    step_s, points = TRACE_S / substeps, round(span_s / TRACE_S)
    state = {"is_on": True, "is_boosted": is_inverter & (machines.overload > 1), "lagging_kw": machines.p_kw}
    units = table(MACHINE, len(is_inverter), **machines._asdict(), is_inverter=is_inverter, **state)
    blocks = table(LOAD_BLOCK, len(demand.block_kva), kva=demand.block_kva, trip_under=demand.trip_under)
    given = {name: getattr(demand, name) for name in ("load_kva", "loss_kva", "damping", "delay_s")}
    islands = table(SWINGING_ISLAND, 1, **given)
    trace = np.full(points + 1, float(start))
    filled = integrate(islands, units, blocks, np.empty(4 * len(units)), trace, substeps, step_s)
    trace[filled:] = trace[filled - 1]
    island = islands[0]
    return Swing(
        deviation=trace if island.is_formed else trace[:filled],
        end_s=points * TRACE_S if island.is_formed else int(island.step_count) * step_s,
        first_slope_per_s=float(island.first_slope_per_s),
        lowest=float(island.lowest),
        highest=float(island.highest),
        min_vm_pu=float(island.min_vm_pu),
        p_kw=np.where(is_inverter, units["inverter_kw"], units["p_kw"]) * units["is_on"],
        unit_tripped=~units["is_on"],
        overloaded=units["is_overloaded"].copy(),
        block_shed=blocks["is_shed"].copy(),
        collapsed=not island.is_formed,
    )
