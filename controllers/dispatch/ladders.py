"""Between units and loads on one side, and the table of zones and their resources on the other."""

from functools import lru_cache

import numpy as np

from controllers.dispatch.flexibility import RESOURCES, Resource
from controllers.estimation.topology import Topology
from simulators.arrays import Bools, Floats, Ints, Table, record, table
from simulators.kernels import Out, helper, in_place_kernel, kernel
from simulators.plant import Plant

_CURTAIL_LOAD = int(Resource.CURTAIL_LOAD)

RUNG = record(
    zone=np.int64,
    is_online=bool,
    up=np.int64,  # the resource that raising the unit belongs to
    down=np.int64,
    merit=np.int64,  # a generator's rank by cost, and 0 for the other kinds
)


@lru_cache(maxsize=128)
def rungs_of(plant: Plant, topology: Topology) -> Table:
    """Where each unit stands on the ladders."""
    units = plant.units
    up = np.where(units.is_storage, Resource.DISCHARGE, Resource.RAISE_GENERATORS)
    lowering = np.where(units.is_generator, Resource.LOWER_GENERATORS, Resource.CURTAIL_RENEWABLES)
    down = np.where(units.is_storage, Resource.CHARGE, lowering)
    costs = np.unique(units.cost_per_kwh[units.is_generator])
    merit = costs.searchsorted(units.cost_per_kwh) * units.is_generator
    return table(RUNG, len(units), zone=topology.zone_of_unit, is_online=topology.online, up=up, down=down, merit=merit)


@in_place_kernel
def add_rooms(
    rungs: Table,
    low_kw: Floats,
    high_kw: Floats,
    schedule_kw: Floats,
    available_kw: Floats,
    available_forecast_kw: Floats,
    zone_of_load: Ints,
    on: Bools,
    controllable_kw: Floats,
    demand_kw: Floats,
    forecast_kw: Floats,
    base_kw: Out,
    deviation_kw: Out,
    room_kw: Out,
) -> None:
    """Each unit's set-point before any balancing; what each zone lacks against its plan; and its resources' room."""
    for unit, rung in enumerate(rungs):
        planned_kw = wanted_kw = schedule_kw[unit]
        if rung.down == Resource.CURTAIL_RENEWABLES:
            wanted_kw = high_kw[unit]
            # What is curtailed on purpose is no shortfall to be made up.
            is_curtailed = high_kw[unit] < available_kw[unit]
            planned_kw = high_kw[unit] if is_curtailed else available_forecast_kw[unit]
        if rung.is_online:
            base_kw[unit] = min(max(wanted_kw, low_kw[unit]), high_kw[unit])
            room_kw[rung.zone, rung.up] += high_kw[unit] - base_kw[unit]
            room_kw[rung.zone, rung.down] += base_kw[unit] - low_kw[unit]
        deviation_kw[rung.zone] += planned_kw - base_kw[unit]
    for load, zone in enumerate(zone_of_load):
        deviation_kw[zone] += demand_kw[load] * on[load] - forecast_kw[load]
        room_kw[zone, _CURTAIL_LOAD] += controllable_kw[load] * on[load]


@kernel
def share_out(
    rungs: Table,
    base_kw: Floats,
    low_kw: Floats,
    high_kw: Floats,
    zone_of_load: Ints,
    on: Bools,
    controllable_kw: Floats,
    used_kw: Floats,
    room_kw: Floats,
    p_kw: Out,
    curtailed_kw: Out,
) -> None:
    """Give what each zone uses of each resource to its units and its loads."""
    _move_units(rungs, base_kw, low_kw, high_kw, used_kw, p_kw)
    for load, zone in enumerate(zone_of_load):
        if on[load] and room_kw[zone, _CURTAIL_LOAD] != 0:
            curtailed_kw[load] = controllable_kw[load] * (used_kw[zone, _CURTAIL_LOAD] / room_kw[zone, _CURTAIL_LOAD])


@helper
def _move_units(rungs: Table, base_kw: Floats, low_kw: Floats, high_kw: Floats, used_kw: Floats, p_kw: Floats) -> None:
    """By merit among generators, and pro rata among equals."""
    ranks = 1
    for rung in rungs:
        ranks = max(ranks, rung.merit + 1)
    room_kw = np.zeros((len(used_kw), RESOURCES, ranks))
    for unit, rung in enumerate(rungs):
        if rung.is_online:
            room_kw[rung.zone, rung.up, rung.merit] += high_kw[unit] - base_kw[unit]
            room_kw[rung.zone, rung.down, ranks - 1 - rung.merit] += base_kw[unit] - low_kw[unit]
    taken = _shares_taken(used_kw, room_kw)
    for unit, rung in enumerate(rungs):
        if rung.is_online:
            p_kw[unit] += (high_kw[unit] - base_kw[unit]) * taken[rung.zone, rung.up, rung.merit]
            p_kw[unit] -= (base_kw[unit] - low_kw[unit]) * taken[rung.zone, rung.down, ranks - 1 - rung.merit]


@helper
def _shares_taken(used_kw: Floats, room_kw: Floats) -> Floats:
    """The share that is taken of the room of each zone, resource and rank, the first rank first."""
    taken = np.zeros(room_kw.shape)
    for zone in range(len(used_kw)):
        for resource in range(RESOURCES):
            left_kw = used_kw[zone, resource]
            for rank in range(room_kw.shape[2]):
                rank_kw = room_kw[zone, resource, rank]
                if rank_kw > 0 and left_kw > 0:
                    taken[zone, resource, rank] = min(left_kw / rank_kw, 1.0)
                    left_kw -= rank_kw
    return taken
