"""What the controllers know in a step, and who balances with whom."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from controllers.settings import Settings
from simulators.arrays import HOUR_MS, Bools, Floats, Ints, clip
from simulators.generator import Generators
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.signals import Conditions, GridState
from simulators.storage import Cells


@dataclass(eq=False, slots=True)
class Reach:
    """What each unit could do in this step if it were online."""

    soc: Floats
    stored_kwh: Floats
    low_kw: Floats
    high_kw: Floats
    """The range of its set-point."""
    island_low_kw: Floats
    island_high_kw: Floats
    """The range of its output in an island, where droop takes a grid-forming generator past its ramp."""


class Gauge:
    """Works out each unit's reach from the last step's measurements."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self._units, self._hours = plant.units, settings.step_ms / HOUR_MS
        self._cells = Cells(plant.units)
        self._generators = Generators(plant.units, settings.step_ms, settings.schedule == "fixed")
        self._droops = plant.units.is_generator & plant.units.grid_forming

    def reach(self, conditions: Conditions, grid: GridState | None) -> Reach:
        units = self._units
        soc = self._cells.soc_after(grid.soc, grid.p_kw, grid.hours) if grid else units.soc
        storage_low_kw, storage_high_kw = self._cells.window_kw(soc, self._hours)
        ramp_low_kw, ramp_high_kw = self._generators.reach_kw(grid)
        low_kw = storage_low_kw + ramp_low_kw
        high_kw = storage_high_kw + ramp_high_kw + conditions.available_kw * units.is_renewable
        droops, held_kw = self._droops, conditions.status.held_kw
        if not (free := np.isnan(held_kw)).all():
            held_kw = clip(held_kw, low_kw, high_kw)
            low_kw, high_kw, droops = np.where(free, low_kw, held_kw), np.where(free, high_kw, held_kw), droops & free
        island_kw = np.where(droops, units.min_kw, low_kw), np.where(droops, units.kw, high_kw)
        return Reach(soc, self._cells.deliverable_kwh(soc), low_kw, high_kw, *island_kw)


@dataclass(frozen=True, eq=False)
class Pool:
    """Zones that balance together: all that is on the grid, an island, or a cut-off microgrid within an island."""

    index: int
    on_grid: bool
    buses: Bools
    loads: Ints
    units: Ints
    """Those that are online."""
    zones: Ints


@dataclass(frozen=True, eq=False)
class Layout:
    """A *zone* is the piece of one microgrid that lies in one connected part. Each has its own controller."""

    parts: Parts
    microgrid: Ints
    live: Bools
    """For each bus."""
    online: Bools
    zone_of_bus: Ints
    zone_of_load: Ints
    zone_of_unit: Ints
    zone_count: int
    zone_microgrid: Ints
    pools: tuple[Pool, ...]
    pool_of_bus: Ints
    """The number of pools at a dark bus."""


def layout_of(plant: Plant, parts: Parts, microgrid: Ints, live: Bools, running: Bools, linked: Bools) -> Layout:
    """`live` runs over parts. While the same state recurs, so does the same object."""
    return _layout(plant, parts, microgrid.tobytes(), live.tobytes(), running.tobytes(), linked.tobytes())


@lru_cache(maxsize=128)
def _layout(plant: Plant, parts: Parts, microgrid_key: bytes, *masks: bytes) -> Layout:
    microgrid = np.frombuffer(microgrid_key, np.int64)
    live_part, running, linked = (np.frombuffer(key, bool) for key in masks)
    loads, units, count = plant.loads, plant.units, len(linked)
    codes, zone_of_bus = np.unique(parts.of_bus * count + microgrid, return_inverse=True)
    zone_part, zone_microgrid = np.divmod(codes, count)
    alone = np.where(linked[zone_microgrid], 0, zone_microgrid + 1)
    pool_code = np.where(parts.on_grid[zone_part], -1, zone_part * (count + 1) + alone)
    live = live_part[parts.of_bus]
    online = running & live[units.bus]
    pool_codes = np.unique(pool_code[live_part[zone_part]]).tolist()
    pools, pool_of_bus = [], np.full(len(live), len(pool_codes))
    for index, code in enumerate(pool_codes):
        zones = (pool_code == code) & live_part[zone_part]
        buses = zones[zone_of_bus]
        pool_of_bus[buses] = index
        members = np.flatnonzero(buses[loads.bus]), np.flatnonzero(buses[units.bus] & online), np.flatnonzero(zones)
        pools.append(Pool(index, code < 0, buses, *members))
    zones_of = zone_of_bus, zone_of_bus[loads.bus], zone_of_bus[units.bus]
    return Layout(parts, microgrid, live, online, *zones_of, len(codes), zone_microgrid, tuple(pools), pool_of_bus)


@dataclass(frozen=True, eq=False, slots=True)
class Situation:
    plant: Plant
    settings: Settings
    conditions: Conditions
    reach: Reach
    layout: Layout
    schedule_kw: Floats


def with_more_load(situation: Situation) -> Situation:
    """As if every load were larger by the hysteresis."""
    conditions, factor = situation.conditions, 1 + situation.settings.hysteresis
    larger = replace(
        conditions,
        demand_kw=conditions.demand_kw * factor,
        demand_kvar=conditions.demand_kvar * factor,
        controllable_kw=conditions.controllable_kw * factor,
    )
    return replace(situation, conditions=larger)


def with_lasting_supply(situation: Situation, span_ms: int) -> Situation:
    """As if the step were this long, so that storage counts only with the power that it can keep up."""
    reach, span_ms = situation.reach, max(span_ms, situation.settings.step_ms)
    lasting_kw = np.where(situation.plant.units.is_storage, reach.stored_kwh * HOUR_MS / span_ms, np.inf)
    high_kw, island_high_kw = (
        np.maximum(np.minimum(kw, lasting_kw), reach.low_kw) for kw in (reach.high_kw, reach.island_high_kw)
    )
    reach = replace(reach, high_kw=high_kw, island_high_kw=island_high_kw)
    return replace(situation, reach=reach, settings=replace(situation.settings, step_ms=span_ms))
