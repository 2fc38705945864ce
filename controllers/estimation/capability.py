"""The range within which each unit can be dispatched in a step."""

import numpy as np
from msgspec import Struct

from simulators.arrays import HOUR_MS, SECOND_MS, Bools, Floats, Table
from simulators.interface import Observation
from simulators.kernels import Out, helper, in_place_kernel
from simulators.plant import Units

# In an island storage offers the power that it can hold for this long, and the step ends before it is empty or full.
SHORTEST_OFFER_MS = 5 * SECOND_MS
# Droop and losses may draw this share more than the set-point.
DRAW_MARGIN = 0.03
# A store that offers less than this share of its rating is empty, or full.
SPENT_SHARE = 1e-3


class Capability(Struct, frozen=True, eq=False):
    """What each unit could do in this step if it were online."""

    soc: Floats
    stored_kwh: Floats
    low_kw: Floats
    high_kw: Floats
    """The range of its set-point."""
    island_low_kw: Floats
    island_high_kw: Floats
    """The range of its output in an island, where droop takes a grid-forming generator past its ramp."""


def capability_of(units: Units, observation: Observation, backed: Bools | None = None) -> Capability:
    """A unit that an operator holds cannot move.

    `backed` marks the units that have the grid to make up for them, whose stores offer their mean power over the step.
    """
    storage, generators = observation.storage, observation.generators
    backed = np.zeros(len(units), bool) if backed is None else backed
    step_h = (observation.until_ms - observation.time_ms) / HOUR_MS
    stores = storage.charge_kw, storage.discharge_kw, storage.absorbable_kwh, storage.deliverable_kwh
    others_kw = generators.low_kw, generators.high_kw, observation.available_kw, observation.status.held_kw
    limits_kw = np.empty((4, len(backed)))
    _find_limits(units.table, *stores, *others_kw, backed, step_h, limits_kw)
    return Capability(storage.soc, storage.deliverable_kwh, limits_kw[0], limits_kw[1], limits_kw[2], limits_kw[3])


@in_place_kernel
def _find_limits(
    units: Table,
    charge_kw: Floats,
    discharge_kw: Floats,
    absorbable_kwh: Floats,
    deliverable_kwh: Floats,
    ramp_low_kw: Floats,
    ramp_high_kw: Floats,
    available_kw: Floats,
    held_kw: Floats,
    backed: Bools,
    step_h: float,
    limits_kw: Out,
) -> None:
    """The four limits of a `Capability`, a row each."""
    for row, unit in enumerate(units):
        low_kw = ramp_low_kw[row] - _offer_kw(charge_kw[row], absorbable_kwh[row], unit.kw, backed[row], step_h)
        high_kw = ramp_high_kw[row] + _offer_kw(discharge_kw[row], deliverable_kwh[row], unit.kw, backed[row], step_h)
        if unit.is_renewable:
            high_kw = available_kw[row]
        is_held = not np.isnan(held_kw[row])
        if is_held:
            low_kw = high_kw = min(max(held_kw[row], low_kw), high_kw)
        limits_kw[0, row], limits_kw[1, row] = low_kw, high_kw
        if unit.is_generator and unit.grid_forming and not is_held:
            low_kw, high_kw = unit.min_kw, unit.kw
        limits_kw[2, row], limits_kw[3, row] = low_kw, high_kw


@helper
def _offer_kw(limit_kw: float, left_kwh: float, rated_kw: float, is_backed: bool, step_h: float) -> float:
    """The power that a store offers in one direction."""
    if is_backed:
        return min(left_kwh / step_h, limit_kw)
    offer_kw = min(left_kwh / (SHORTEST_OFFER_MS / HOUR_MS), limit_kw)
    return offer_kw if abs(offer_kw) >= SPENT_SHARE * rated_kw else 0.0


def lasts_ms(observation: Observation, p_kw: Floats, stores: Bools) -> int | None:
    """How long the stores can hold these powers, until the first is empty or full. None if they are idle."""
    storage = observation.storage
    hours = _hours_left(storage.deliverable_kwh, storage.absorbable_kwh, p_kw, stores)
    if hours == np.inf:
        return None
    return max(int(hours / (1 + DRAW_MARGIN) * HOUR_MS), SHORTEST_OFFER_MS)


@in_place_kernel
def _hours_left(deliverable_kwh: Floats, absorbable_kwh: Floats, p_kw: Floats, stores: Bools) -> float:
    hours = np.inf
    for unit in range(len(stores)):
        if stores[unit] and abs(p_kw[unit]) > 1e-6:
            left_kwh = deliverable_kwh[unit] if p_kw[unit] > 0 else absorbable_kwh[unit]
            hours = min(hours, left_kwh / abs(p_kw[unit]))
    return hours
