"""What an island takes with no load on, and the charge that is kept to hold it up until wind and solar are back."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from msgspec import structs

from simulators.arrays import Floats, sum_by
from simulators.interface import Observation
from simulators.network.model import Network
from simulators.plant import Plant

# The current of capacitors and of lines' charging loses about this share of its kvar in the lines.
CHARGING_LOSS = 0.01
# The reserve is for so many waits, and is never more than this share of a store.
WAITS, MOST_SHARE = 2, 0.02


@lru_cache(maxsize=8)
def no_load_kw(network: Network) -> Floats:
    """The losses at each bus, at nominal voltage."""
    branches, buses = network.branches, network.buses
    branch_kw = network.base_kva * (branches.g_pu + CHARGING_LOSS * np.abs(branches.b_pu)) * branches.closed
    bus_kw = buses.shunt_kw + CHARGING_LOSS * np.abs(buses.shunt_kvar)
    return np.maximum(bus_kw + sum_by(branches.from_bus, branch_kw, network.bus_count), 0)


def black_start_reserve_kwh(plant: Plant) -> Floats:
    """For each unit. Without it, an empty store could not keep a bus live for as long as wind and solar wait."""
    units = plant.units
    wait_h = units.enter_service_s.max(initial=0) / 3600
    needed_kwh = WAITS * wait_h * no_load_kw(plant.network).sum()
    return np.minimum(needed_kwh, MOST_SHARE * units.kwh) * units.grid_forming


def without_reserve(observation: Observation, reserve_kwh: Floats) -> Observation:
    """As if the stores did not hold the reserve, so that no load is given it."""
    deliverable_kwh = np.maximum(observation.storage.deliverable_kwh - reserve_kwh, 0)
    return structs.replace(observation, storage=replace(observation.storage, deliverable_kwh=deliverable_kwh))
