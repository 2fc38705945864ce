"""Set-points for one step: each microgrid covers its own deviation, and then the area closes what is left."""

from functools import lru_cache

import numpy as np
from msgspec import Struct

from controllers.dispatch import economic, flexibility, ladders
from controllers.dispatch.flexibility import RESOURCES, Cover, Resource
from controllers.dispatch.rationing import rationed_high_kw
from controllers.estimation.budgets import LOSS_DOUBT
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea, Topology
from simulators.arrays import Bools, Floats, Ints, Phasors, all_of, any_of, share
from simulators.costs import CostCurves
from simulators.plant import Plant

# Curtailing moves the losses too, so it leaves this share of an island's reactive rating free.
REACTIVE_RESERVE = 0.005


class Balance(Struct, frozen=True, eq=False):
    p_kw: Floats
    curtailed_kw: Floats
    deviation_kw: Floats
    """For each zone: what it lacks against the schedule."""
    room_kw: Floats
    used_kw: Floats
    """Both have a row for each zone and a column for each resource."""


def balance(snapshot: Snapshot, load_on: Bools, loss_kva: Phasors, cover: Cover = flexibility.cover) -> Balance:
    """`loss_kva` is the estimate for each area."""
    topology, observation = snapshot.topology, snapshot.observation
    rungs = ladders.rungs_of(snapshot.plant, topology)
    low_kw, high_kw = snapshot.capability.low_kw, rationed_high_kw(snapshot, load_on, loss_kva)
    controllable_kw = _curtailable_kw(snapshot, load_on, loss_kva)
    units = rungs, low_kw, high_kw, snapshot.schedule_kw, observation.available_kw, observation.available_forecast_kw
    loads = topology.zone_of_load, load_on, controllable_kw
    demand_kw = observation.demand_kw, observation.forecast_kw
    base_kw, deviation_kw = np.zeros(len(rungs)), np.zeros(topology.zone_count)
    room_kw = np.zeros((topology.zone_count, RESOURCES))
    ladders.add_rooms(*units, *loads, *demand_kw, base_kw, deviation_kw, room_kw)

    gaps_kw = {}
    for area in topology.areas:
        if not area.on_grid or snapshot.settings.exchange.is_limited:
            needed_kw = area.of_loads_on(observation.demand_kw, load_on) + loss_kva[area.index].real
            gaps_kw[area] = needed_kw - area.of_units(base_kw)
    for index in snapshot.rations:
        # An island that is short of energy shares all that it has, so a microgrid's deviation is its part of the gap.
        area = topology.areas[index]
        shared_kw = _close(snapshot, area, gaps_kw[area], np.zeros(room_kw.shape), room_kw)
        deviation_kw[area.zones] = flexibility.net_kw(shared_kw)[area.zones]

    used_kw = cover(deviation_kw, room_kw)
    for area, gap_kw in gaps_kw.items():
        used_kw = _close(snapshot, area, gap_kw, used_kw, room_kw)
        if not area.on_grid:
            used_kw = _with_headroom(snapshot, area, load_on, complex(loss_kva[area.index]), used_kw, room_kw)

    p_kw, curtailed_kw = base_kw.copy(), np.zeros(len(load_on))
    ladders.share_out(rungs, base_kw, low_kw, high_kw, *loads, used_kw, room_kw, p_kw, curtailed_kw)
    if snapshot.plant.units.has_curves:
        _by_curves(snapshot, base_kw, p_kw)
    return Balance(p_kw, curtailed_kw, deviation_kw, room_kw, used_kw)


def _curtailable_kw(snapshot: Snapshot, load_on: Bools, loss_kva: Phasors) -> Floats:
    """The controllable part of each load, less what an island needs to take its generators' minimum output."""
    capability, observation = snapshot.capability, snapshot.observation
    controllable_kw = observation.controllable_kw
    for area in snapshot.topology.areas:
        floor_kw = 0 if area.on_grid else area.of_units(capability.island_low_kw)
        if floor_kw > 0:
            # The losses are only an estimate, and a generator trips under its minimum, so the load alone must take it.
            most_kw = area.of_units(capability.island_high_kw) - loss_kva[area.index].real * (1 + LOSS_DOUBT)
            spare_kw = max(area.of_loads_on(observation.demand_kw, load_on) - min(floor_kw, most_kw), 0)
            controllable_kw = controllable_kw * load_on
            controllable_kw[area.loads] *= min(spare_kw / max(area.of_loads(controllable_kw), 1e-9), 1)
    return controllable_kw


def _by_curves(snapshot: Snapshot, base_kw: Floats, p_kw: Floats) -> None:
    """Share each zone's generation anew, at least cost, wherever one of its generators has a cost curve."""
    capability, settings = snapshot.capability, snapshot.settings
    for rows, curves in _curved_zones(snapshot.plant, snapshot.topology):
        low_kw, high_kw, total_kw = capability.low_kw[rows], capability.high_kw[rows], p_kw[rows].sum()
        if settings.schedule == "fixed":
            # The user's set-points stand, so only the departure from them is shared.
            low_kw, high_kw = (base_kw[rows], high_kw) if total_kw > base_kw[rows].sum() else (low_kw, base_kw[rows])
        p_kw[rows] = economic.dispatch(curves, low_kw, high_kw, total_kw, settings.dispatch)


@lru_cache(maxsize=128)
def _curved_zones(plant: Plant, topology: Topology) -> list[tuple[Ints, CostCurves]]:
    """The running generators of each zone in which any of them has a cost curve."""
    running = plant.units.is_generator & topology.online
    zones = np.unique(topology.zone_of_unit[running & plant.units.is_curved])
    members = [np.flatnonzero(running & (topology.zone_of_unit == zone)) for zone in zones]
    return [(rows, plant.units.curves.of(rows)) for rows in members]


def _close(snapshot: Snapshot, area: BalancingArea, gap_kw: float, used_kw: Floats, room_kw: Floats) -> Floats:
    """Bring the area's exchange with the grid within its limits, which in an island are zero."""
    zones, linked = area.zones, snapshot.observation.status.linked
    left_kw = gap_kw - flexibility.supplied_kw(used_kw, zones)
    if area.on_grid:
        exchange = snapshot.settings.exchange
        left_kw -= min(max(left_kw, -exchange.max_export_kw), exchange.max_import_kw)
    if area.on_grid or all_of(linked):
        return flexibility.draw_on_neighbours(left_kw, used_kw, room_kw, zones)
    # A microgrid without a link hears of the gap only through the frequency, once the others have done all they can.
    hears = linked[snapshot.topology.zone_microgrid[zones]]
    used_kw = flexibility.draw_on_neighbours(left_kw, used_kw, room_kw, zones[hears])
    left_kw = gap_kw - flexibility.supplied_kw(used_kw, zones)
    return flexibility.draw_on_neighbours(left_kw, used_kw, room_kw, zones[~hears])


def _with_headroom(
    snapshot: Snapshot, area: BalancingArea, load_on: Bools, loss_kva: complex, used_kw: Floats, room_kw: Floats
) -> Floats:
    """Curtail as much controllable load as the island's reserve, fuel and reactive power need, and ease the units."""
    zones, observation = area.zones, snapshot.observation
    curtailed_kw, curtailable_kw = used_kw[:, Resource.CURTAIL_LOAD][zones], room_kw[:, Resource.CURTAIL_LOAD][zones]
    if all_of(curtailed_kw >= curtailable_kw):
        return used_kw
    doubt_kva = LOSS_DOUBT * loss_kva
    capacity_kw = area.of_units(snapshot.capability.island_high_kw) - loss_kva.real
    bearable_kw = min(capacity_kw / (1 + snapshot.settings.reserve), capacity_kw - doubt_kva.real)
    if ration := snapshot.rations.get(area.index):
        bearable_kw = min(bearable_kw, ration.uncurtailed_kw)
    short_kw = area.of_loads_on(observation.demand_kw, load_on) - bearable_kw
    needed_kvar = area.of_loads_on(observation.demand_kvar, load_on) + loss_kva.imag + abs(doubt_kva.imag)
    short_kvar = needed_kvar - area.of_units(snapshot.plant.units.kvar) * (1 - REACTIVE_RESERVE)
    if short_kw <= 0 and short_kvar <= 0:
        return used_kw

    # Rounding can put a zone past its room, which must not cancel what another has left.
    spare_kw = np.maximum(curtailable_kw - curtailed_kw, 0)
    more_kw = max(short_kw - curtailed_kw.sum(), 0)
    raised_kw = spare_kw * min(more_kw / spare_kw.sum(), 1)
    if short_kvar > 0:
        controllable = share(observation.controllable_kw, observation.demand_kw)
        relief_kvar = area.of_loads_on(observation.demand_kvar * controllable, load_on)
        even_kw = curtailable_kw * (short_kvar / max(relief_kvar, short_kvar))
        raised_kw = np.maximum(raised_kw, even_kw - curtailed_kw)
    if not any_of(raised_kw != 0):
        return used_kw
    unit_used_kw, unit_room_kw = used_kw.copy(), room_kw.copy()
    unit_used_kw[zones, Resource.CURTAIL_LOAD] = unit_room_kw[zones, Resource.CURTAIL_LOAD] = 0
    eased_kw = flexibility.draw_on_neighbours(-raised_kw.sum(), unit_used_kw, unit_room_kw, zones)
    eased_kw[zones, Resource.CURTAIL_LOAD] = curtailed_kw + raised_kw
    return eased_kw
