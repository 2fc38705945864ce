"""Who balances with whom, given the state of the switches."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simulators.arrays import Bools, Floats, Ints
from simulators.kernels import in_place_kernel
from simulators.network.topology import Parts
from simulators.plant import Plant


@dataclass(frozen=True, eq=False)
class BalancingArea:
    """Zones that balance together: all that is on the grid, or an island."""

    index: int
    on_grid: bool
    buses: Bools
    loads: Ints
    units: Ints
    """Those that are online."""
    zones: Ints

    def of_loads(self, values: Floats) -> float:
        """The total over its loads, of values that run over all loads."""
        return _total(values, self.loads)

    def of_loads_on(self, values: Floats, load_on: Bools) -> float:
        """The same, over those of its loads that are on."""
        return _total_on(values, self.loads, load_on)

    def of_units(self, values: Floats) -> float:
        """The total over its online units, of values that run over all units."""
        return _total(values, self.units)


@in_place_kernel
def _total(values: Floats, rows: Ints) -> float:
    total = 0.0
    for row in rows:
        total += values[row]
    return total


@in_place_kernel
def _total_on(values: Floats, rows: Ints, on: Bools) -> float:
    total = 0.0
    for row in rows:
        total += values[row] * on[row]
    return total


@dataclass(frozen=True, eq=False)
class Topology:
    """A *zone* is the piece of one microgrid that lies in one connected part. Each has its own controller."""

    parts: Parts
    pieces: Parts
    """The parts, or those that an order under way will leave. Each balances by itself, which unloads the switches."""
    microgrid: Ints
    live: Bools
    """For each bus."""
    live_loads: Bools
    online: Bools
    zone_of_bus: Ints
    zone_of_load: Ints
    zone_of_unit: Ints
    zone_count: int
    zone_microgrid: Ints
    areas: tuple[BalancingArea, ...]
    area_of_bus: Ints
    """The number of areas at a de-energised bus."""
    has_islands: bool


def topology_of(
    plant: Plant, parts: Parts, microgrid: Ints, live: Bools, running: Bools, pieces: Parts | None = None
) -> Topology:
    """`live` runs over parts. While the same state recurs, so does the same object."""
    return _topology(plant, parts, pieces or parts, microgrid.tobytes(), live.tobytes(), running.tobytes())


@lru_cache(maxsize=128)
def _topology(plant: Plant, parts: Parts, pieces: Parts, microgrid_key: bytes, *masks: bytes) -> Topology:
    loads, units = plant.loads, plant.units
    microgrid = np.frombuffer(microgrid_key, np.int64)
    live_part, running = (np.frombuffer(key, bool) for key in masks)
    live = live_part[parts.of_bus]
    online = running & live[units.bus]

    count = len(plant.microgrid_names)
    codes, first_bus, zone_of_bus = np.unique(pieces.of_bus * count + microgrid, return_index=True, return_inverse=True)
    zone_piece, zone_microgrid = np.divmod(codes, count)
    zone_is_live = live[first_bus]
    # All that is on the grid is one area, whose code is -1.
    zone_area = np.where(pieces.on_grid[zone_piece], -1, zone_piece)
    area_codes = np.unique(zone_area[zone_is_live]).tolist()
    areas = []
    area_of_bus = np.full(len(live), len(area_codes))
    for index, code in enumerate(area_codes):
        zones = (zone_area == code) & zone_is_live
        buses = zones[zone_of_bus]
        area_of_bus[buses] = index
        members = np.flatnonzero(buses[loads.bus]), np.flatnonzero(buses[units.bus] & online), np.flatnonzero(zones)
        areas.append(BalancingArea(index, code < 0, buses, *members))
    return Topology(
        parts=parts,
        pieces=pieces,
        microgrid=microgrid,
        live=live,
        live_loads=live[loads.bus],
        online=online,
        zone_of_bus=zone_of_bus,
        zone_of_load=zone_of_bus[loads.bus],
        zone_of_unit=zone_of_bus[units.bus],
        zone_count=len(codes),
        zone_microgrid=zone_microgrid,
        areas=tuple(areas),
        area_of_bus=area_of_bus,
        has_islands=not all(area.on_grid for area in areas),
    )
