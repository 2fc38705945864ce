"""The compiled integration of an island's transient. `swing.py` gives its equations."""

import math
from typing import Any

import numpy as np

from simulators.arrays import Floats, Table, record
from simulators.kernels import Out, in_place_kernel, inner
from simulators.powerflow.compiled.sharing import follow_droop
from simulators.powerflow.compiled.sparse import squared

# The integration stops early once nothing moves faster than this, in per unit a second.
AT_REST = 1e-6
# IEEE 1547-2018's default trip setting UV2 for category II.
TRIP_VM_PU, TRIP_VM_S = 0.45, 0.16
# A current this close to its rating is no overload.
ROUNDING = 1e-6
# A rotor gives whatever its speed's change calls for.
UNBOUNDED_KW = 1e15

# The fields of `Machines`, and then each unit's state.
MACHINE = record(
    **dict.fromkeys(("p_kw", "setpoint_kw", "low_kw", "high_kw", "peak_kw", "gain_kw", "response_s"), float),
    **dict.fromkeys(("momentum_kws", "kva", "kvar", "overload", "overload_s"), float),
    **dict.fromkeys(("trip_under", "trip_over", "clearing_s"), float),
    **dict.fromkeys(("grid_forming", "is_rotor", "is_inverter", "is_on", "is_overloaded"), bool),
    is_boosted=bool,  # it may still go beyond its real rating
    lagging_kw=float,  # `p_kw` at the instant that is being balanced
    target_kw=float,
    inverter_kw=float,
    outside_s=float,  # how long its frequency, its current and its power have been beyond their limits
    over_current_s=float,
    over_power_s=float,
)
LOAD_BLOCK = record(kva=complex, trip_under=float, under_s=float, is_shed=bool)
SWINGING_ISLAND = record(
    load_kva=complex,
    loss_kva=complex,
    damping=float,
    delay_s=float,
    # These change only when a unit trips.
    is_formed=bool,
    has_inverters=bool,
    following_kvar=float,
    momentum_kws=float,
    limit_kva=float,
    rated_kva=float,
    spared_kva=float,  # up to this current the alternators take all the overload
    # These are of the instant that was balanced last.
    slope_per_s=float,
    vm_pu=float,
    current_kva=float,  # of the grid-forming units together, as the power that it would carry at 1 pu
    under_voltage_s=float,
    # These are the results.
    first_slope_per_s=float,
    lowest=float,
    highest=float,
    min_vm_pu=float,
    step_count=np.int64,
)


@in_place_kernel
def integrate(islands: Out, units: Out, blocks: Out, shares: Out, trace: Out, substeps: int, step_s: float) -> int:
    """Go on from `trace[0]` by the midpoint rule, and return how many points of the trace were filled."""
    island = islands[0]
    _take_stock(island, units)
    deviation = trace[0]
    _balance(island, units, shares, deviation)
    island.first_slope_per_s = island.slope_per_s
    island.lowest, island.highest, island.min_vm_pu = deviation, deviation, island.vm_pu
    filled = 1
    for step in range(1, (len(trace) - 1) * substeps + 1):
        island.step_count = step
        _balance(island, units, shares, deviation)
        for row in range(len(units)):
            units[row].lagging_kw += _change_kw(units[row], step_s / 2)
        _balance(island, units, shares, deviation + island.slope_per_s * step_s / 2)
        moved_kw = 0.0
        for row in range(len(units)):
            unit = units[row]
            change_kw = _change_kw(unit, step_s)
            unit.p_kw += change_kw
            unit.lagging_kw = unit.p_kw
            moved_kw += abs(change_kw) if unit.is_on else 0.0
        deviation = max(deviation + island.slope_per_s * step_s, -1.0)
        island.lowest, island.highest = min(island.lowest, deviation), max(island.highest, deviation)
        island.min_vm_pu = min(island.min_vm_pu, island.vm_pu)

        is_stirring = _shed_blocks(island, blocks, deviation, step_s)
        is_stirring |= _trip_units(island, units, deviation, step_s)
        if not island.is_formed or step % substeps == 0:
            trace[filled] = deviation
            filled += 1
            is_still = abs(island.slope_per_s) < AT_REST and moved_kw < AT_REST * island.momentum_kws * step_s
            if not island.is_formed or (is_still and not is_stirring):
                break
    return filled


@inner
def _change_kw(unit: Any, span_s: float) -> float:
    """An inverter has no lag, so its `p_kw` stands still and is not used."""
    return 0.0 if unit.is_inverter else (unit.target_kw - unit.lagging_kw) * span_s / unit.response_s


@inner
def _take_stock(island: Any, units: Table) -> None:
    island.is_formed, island.has_inverters = False, False
    island.following_kvar, island.momentum_kws = 0.0, 0.0
    island.limit_kva, island.rated_kva, island.spared_kva = 0.0, 0.0, 0.0
    for row in range(len(units)):
        unit = units[row]
        if not unit.is_on:
            continue
        island.momentum_kws += unit.momentum_kws
        if unit.grid_forming:
            island.is_formed = True
            island.has_inverters |= unit.is_inverter
            island.limit_kva += unit.kva * unit.overload
            island.rated_kva += unit.kva
            island.spared_kva += unit.kva if unit.is_inverter else unit.kva * unit.overload
        else:
            island.following_kvar += unit.kvar


@inner
def _balance(island: Any, units: Table, shares: Floats, deviation: float) -> None:
    """Balance the island, given its frequency and the outputs of the units that lag."""
    following_kw, governed_kw = 0.0, 0.0
    for row in range(len(units)):
        unit = units[row]
        boost = unit.overload if unit.is_boosted else 1.0
        high_kw = min(unit.high_kw * boost, unit.peak_kw) if unit.is_inverter else unit.high_kw
        unit.target_kw = min(max(unit.setpoint_kw - unit.gain_kw * deviation, unit.low_kw * boost), high_kw)
        if unit.is_on and not unit.grid_forming:
            following_kw += unit.lagging_kw
        elif unit.is_on and unit.is_rotor:
            governed_kw += unit.lagging_kw
    demand_kw = island.load_kva.real * (1 + island.damping * deviation) + island.loss_kva.real
    demand_kvar = island.load_kva.imag + island.loss_kva.imag
    following_kvar = min(max(demand_kvar, -island.following_kvar), island.following_kvar)
    island.current_kva = math.hypot(demand_kw - following_kw, demand_kvar - following_kvar)
    island.vm_pu = 1.0
    if island.current_kva > island.limit_kva:
        demand_kva, following_kva = complex(demand_kw, demand_kvar), complex(following_kw, following_kvar)
        island.vm_pu = _held_voltage_pu(demand_kva, following_kva, island.limit_kva)

    need_kw = (demand_kw * island.vm_pu - following_kw) * island.vm_pu - governed_kw
    if island.has_inverters:
        _share_inertia(island, units, shares, need_kw, demand_kw)
    else:
        island.slope_per_s = -need_kw / island.momentum_kws


@inner
def _share_inertia(island: Any, units: Table, shares: Floats, need_kw: float, demand_kw: float) -> None:
    """Each unit gives inertial power in proportion to its momentum, an inverter only as far as its limit."""
    count = len(units)
    output, gain = shares[:count], shares[count : 2 * count]
    low, high = shares[2 * count : 3 * count], shares[3 * count :]
    for row in range(count):
        unit = units[row]
        gain[row] = unit.momentum_kws if unit.is_on else 0.0
        if unit.is_on and unit.is_inverter:
            output[row], low[row], high[row] = unit.target_kw, -unit.kva * unit.overload, unit.peak_kw
        else:
            rotor_kw = UNBOUNDED_KW if unit.is_on and unit.is_rotor else 0.0
            output[row], low[row], high[row] = 0.0, -rotor_kw, rotor_kw
    island.slope_per_s = -follow_droop(need_kw, output, gain, low, high)
    missing_kw = need_kw
    for row in range(count):
        units[row].inverter_kw = output[row]
        missing_kw -= output[row]
    if missing_kw > ROUNDING * island.rated_kva and demand_kw > 0:
        # Only inverters are left, and they have no more to give.
        island.vm_pu = math.sqrt(max(island.vm_pu * island.vm_pu - missing_kw / demand_kw, 0.0))
        island.current_kva = math.inf
    elif missing_kw < 0:
        island.slope_per_s -= missing_kw / island.momentum_kws


@inner
def _held_voltage_pu(demand_kva: complex, following_kva: complex, limit_kva: float) -> float:
    """The highest v, up to 1, with |demand v - following| = limit.

    Load is an impedance and the other units keep their current, so that is the grid-forming units' current.
    """
    size = squared(demand_kva)
    overlap = (demand_kva * following_kva.conjugate()).real
    discriminant = overlap * overlap - size * (squared(following_kva) - limit_kva * limit_kva)
    if size == 0 or discriminant < 0:
        return 1.0
    vm_pu = (overlap + math.sqrt(discriminant)) / size
    return vm_pu if 0 <= vm_pu < 1 else 1.0


@inner
def _shed_blocks(island: Any, blocks: Table, deviation: float, step_s: float) -> bool:
    """Run the under-frequency relays on, and return whether any is timing or has just acted."""
    is_timing = False
    for row in range(len(blocks)):
        block = blocks[row]
        is_under = deviation < block.trip_under and not block.is_shed
        block.under_s = block.under_s + step_s if is_under else 0.0
        is_timing |= is_under
        if block.under_s > island.delay_s:
            block.is_shed = True
            island.load_kva -= block.kva
    return is_timing


@inner
def _trip_units(island: Any, units: Table, deviation: float, step_s: float) -> bool:
    """Run the units' own protection on, and return whether any of it is timing or has just acted."""
    island.under_voltage_s = island.under_voltage_s + step_s if island.vm_pu < TRIP_VM_PU else 0.0
    is_timing, has_tripped = False, False
    for row in range(len(units)):
        unit = units[row]
        if not unit.is_on:
            continue
        is_outside = deviation < unit.trip_under or deviation > unit.trip_over
        unit.outside_s = unit.outside_s + step_s if is_outside else 0.0
        unit.over_current_s = unit.over_current_s + step_s if _is_over_current(island, unit) else 0.0
        is_beyond = unit.is_boosted and (unit.target_kw > unit.high_kw or unit.target_kw < unit.low_kw)
        unit.over_power_s = unit.over_power_s + step_s if is_beyond else 0.0
        is_timing |= is_outside or is_beyond or unit.over_current_s > 0
        # An inverter that has been beyond its real rating for `overload_s` falls back to it.
        if unit.over_power_s > unit.overload_s and unit.over_current_s == 0:
            unit.is_boosted = False
        unit.is_overloaded = island.under_voltage_s > TRIP_VM_S or unit.over_current_s > unit.overload_s
        if unit.is_overloaded or unit.outside_s > unit.clearing_s:
            unit.is_on = False
            has_tripped = True
    if has_tripped:
        _take_stock(island, units)
    return is_timing or has_tripped


@inner
def _is_over_current(island: Any, unit: Any) -> bool:
    if island.current_kva > island.spared_kva * (1 + ROUNDING):
        return unit.grid_forming
    if unit.is_inverter:
        return abs(unit.inverter_kw) > unit.kva * (1 + ROUNDING)
    return unit.grid_forming and island.current_kva > island.rated_kva * (1 + ROUNDING)
