"""The range within which each unit can be dispatched in a step."""

import numpy as np
from msgspec import Struct

from simulators.arrays import HOUR_MS, SECOND_MS, Bools, Floats
from simulators.interface import Observation
from simulators.kernels import kernel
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
    limits = storage.charge_kw, storage.discharge_kw, storage.absorbable_kwh, storage.deliverable_kwh
    offers_kw = _storage_offers_kw(*limits, units.kw, backed, step_h)
    ramps_kw = generators.low_kw, generators.high_kw
    ratings = units.is_renewable, units.is_generator, units.grid_forming, units.min_kw, units.kw
    ranges_kw = _ranges_kw(*ratings, *offers_kw, *ramps_kw, observation.available_kw, observation.status.held_kw)
    return Capability(storage.soc, storage.deliverable_kwh, *ranges_kw)


@kernel
def _storage_offers_kw(
    charge_kw: Floats,
    discharge_kw: Floats,
    absorbable_kwh: Floats,
    deliverable_kwh: Floats,
    rated_kw: Floats,
    backed: Bools,
    step_h: float,
) -> tuple[Floats, Floats]:
    """The lowest and the highest power of each store. Charging is negative."""
    low_kw, high_kw = np.zeros(len(backed)), np.zeros(len(backed))
    for unit in range(len(backed)):
        hours = step_h if backed[unit] else SHORTEST_OFFER_MS / HOUR_MS
        least_kw = 0.0 if backed[unit] else SPENT_SHARE * rated_kw[unit]
        taken_kw = min(absorbable_kwh[unit] / hours, charge_kw[unit])
        given_kw = min(deliverable_kwh[unit] / hours, discharge_kw[unit])
        low_kw[unit] = -taken_kw if abs(taken_kw) >= least_kw else 0.0
        high_kw[unit] = given_kw if abs(given_kw) >= least_kw else 0.0
    return low_kw, high_kw


@kernel
def _ranges_kw(
    is_renewable: Bools,
    is_generator: Bools,
    grid_forming: Bools,
    min_kw: Floats,
    rated_kw: Floats,
    storage_low_kw: Floats,
    storage_high_kw: Floats,
    ramp_low_kw: Floats,
    ramp_high_kw: Floats,
    available_kw: Floats,
    held_kw: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The four limits of a `Capability`."""
    limits_kw = np.zeros((4, len(held_kw)))
    for unit in range(len(held_kw)):
        low_kw = storage_low_kw[unit] + ramp_low_kw[unit]
        high_kw = available_kw[unit] if is_renewable[unit] else storage_high_kw[unit] + ramp_high_kw[unit]
        is_held = not np.isnan(held_kw[unit])
        if is_held:
            low_kw = high_kw = min(max(held_kw[unit], low_kw), high_kw)
        limits_kw[0, unit], limits_kw[1, unit] = low_kw, high_kw
        if is_generator[unit] and grid_forming[unit] and not is_held:
            low_kw, high_kw = min_kw[unit], rated_kw[unit]
        limits_kw[2, unit], limits_kw[3, unit] = low_kw, high_kw
    return limits_kw[0], limits_kw[1], limits_kw[2], limits_kw[3]


def lasts_ms(observation: Observation, p_kw: Floats, stores: Bools) -> int | None:
    """How long the stores can hold these powers, until the first is empty or full. None if they are idle."""
    storage = observation.storage
    hours = _hours_left(storage.deliverable_kwh, storage.absorbable_kwh, p_kw, stores)
    if hours == np.inf:
        return None
    return max(int(hours / (1 + DRAW_MARGIN) * HOUR_MS), SHORTEST_OFFER_MS)


@kernel
def _hours_left(deliverable_kwh: Floats, absorbable_kwh: Floats, p_kw: Floats, stores: Bools) -> float:
    hours = np.inf
    for unit in range(len(stores)):
        if stores[unit] and abs(p_kw[unit]) > 1e-6:
            left_kwh = deliverable_kwh[unit] if p_kw[unit] > 0 else absorbable_kwh[unit]
            hours = min(hours, left_kwh / abs(p_kw[unit]))
    return hours
