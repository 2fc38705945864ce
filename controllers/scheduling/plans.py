"""An area's plan: what its units are to do, and what its storage must keep."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controllers.estimation.outage import expected_end_ms, horizon_end_ms
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from controllers.scheduling import reserves
from controllers.scheduling.horizon import Horizon, firm_share, horizon_of
from controllers.scheduling.programme import NEGLIGIBLE_KW, Reserve, Solution, can_stop, least_cost
from simulators.arrays import DAY_MS, HOUR_MS, SLOT_MS, Bools, Floats, Ints, share, sum_by
from simulators.powerflow.droop import Window
from simulators.powerflow.flow import Operation, PowerFlow, at_buses
from simulators.state import savable

# On the grid a plan looks this far ahead, and this much of it is carried out.
GRID_HORIZON_MS = 2 * DAY_MS
GRID_RENEWAL_MS = 12 * HOUR_MS
ISLAND_RENEWAL_MS = HOUR_MS
# Once a tank holds less than so many hours at its generator's rating, an island plans again in every slot.
LOW_FUEL_H = 4
# An island's plan is finer than it is carried out, so that it can place the next starts and stops.
ISLAND_FINE_MS = 3 * HOUR_MS
# The programme is solved again if the power flow finds the losses off by this share of the load.
LOSS_TOLERANCE = 0.002
MOST_LOSS_SHARE = 0.2
# Storage holds the island's reserve for this long, which lets the generators run at their rating.
SPINNING_RESERVE_H = 0.25


@savable
@dataclass(frozen=True, eq=False)
class EnergyFloors:
    """The energy that an island's storage must hold at each time, for the load that is still to come."""

    time_ms: Ints
    critical_kwh: Floats
    firm_kwh: Floats
    """For all load that cannot be curtailed."""


@savable
@dataclass(frozen=True, eq=False)
class EnergyPlan:
    """Arrays have a row for each period, and most a column for each unit."""

    edges_ms: Ints
    expiry_ms: int
    p_kw: Floats
    running: Bools
    deliverable_kwh: Floats
    """At each edge."""
    net_load_kw: Floats
    """The forecast of demand, less that of wind and sun, for which it was made."""
    following: Floats
    """Each generator's share of what the forecast does within a period, where the grid is not meant to take that."""
    cap_kw: Floats
    """On wind and solar, where they are curtailed for a price. Otherwise infinite."""
    reserve_kwh: Floats
    """What each store keeps for an outage."""
    floors: EnergyFloors | None
    """None on the grid, and in an island whose storage is not needed."""
    fuelled_kw: Floats
    """The firm load that can be served where fuel is rationed. Otherwise infinite."""
    unserved_kwh: float
    uncurtailed_kw: Floats | None = None
    """As `fuelled_kw`, but with the controllable part of the load. None unless the plan empties a tank."""

    @cached_property
    def commits(self) -> bool:
        return bool(self.running.any())

    @cached_property
    def curtails(self) -> bool:
        return bool(np.isfinite(self.cap_kw).any())

    @cached_property
    def edges(self) -> list[int]:
        """`edges_ms` as plain numbers, which are quicker to search."""
        return list(map(int, self.edges_ms))

    def period(self, time_ms: int) -> int:
        return min(bisect_right(self.edges, time_ms), len(self.p_kw)) - 1


@dataclass(frozen=True)
class Timetable:
    """The times of a plan that is made now."""

    period_ms: int
    fine_until_ms: int
    """Later periods may be merged."""
    expiry_ms: int
    end_ms: int


def timetable_of(snapshot: Snapshot, area: BalancingArea) -> Timetable:
    """On the grid, up to the end of the run or of two days. In an island, until the grid is expected back."""
    return _grid_timetable(snapshot) if area.on_grid else _island_timetable(snapshot, area)


def _grid_timetable(snapshot: Snapshot) -> Timetable:
    settings, time_ms = snapshot.settings, snapshot.observation.time_ms
    period_ms = settings.step_ms * max(SLOT_MS // settings.step_ms, 1)
    began_ms = time_ms - time_ms % period_ms
    end_ms = min(settings.schedule_until_ms, began_ms + GRID_HORIZON_MS)
    if time_ms >= settings.schedule_until_ms:
        end_ms = time_ms + GRID_HORIZON_MS
    expiry_ms = min(end_ms, began_ms + max(GRID_RENEWAL_MS // period_ms, 1) * period_ms)
    return Timetable(period_ms, expiry_ms, expiry_ms, end_ms)


def _island_timetable(snapshot: Snapshot, area: BalancingArea) -> Timetable:
    plant, settings, observation = snapshot.plant, snapshot.settings, snapshot.observation
    time_ms = observation.time_ms
    end_ms = horizon_end_ms(plant, settings, observation, area.buses)
    expiry_ms = time_ms - time_ms % SLOT_MS + (SLOT_MS if _is_low_on_fuel(snapshot, area) else ISLAND_RENEWAL_MS)
    if expected_end_ms(plant, settings, observation, area.buses) is not None:
        # If the grid is not back by the time that was told, the island has to plan on.
        told_ms = end_ms - settings.reconnection_ms
        expiry_ms = min(expiry_ms, told_ms if told_ms > time_ms else end_ms)
    return Timetable(SLOT_MS, time_ms + ISLAND_FINE_MS, expiry_ms, end_ms)


def _is_low_on_fuel(snapshot: Snapshot, area: BalancingArea) -> bool:
    """Whether a tank in the area is so near its end that an hour's error in the ration could not be made up."""
    units, observation = snapshot.plant.units, snapshot.observation
    rated_l_per_h = units.fuel_l_per_h + units.kw * units.fuel_l_per_kwh
    is_low = observation.fuel_l < LOW_FUEL_H * rated_l_per_h
    return bool((is_low & area.buses[units.bus] & observation.status.in_service).any())


def central_plan(snapshot: Snapshot, area: BalancingArea, power_flow: PowerFlow) -> EnergyPlan:
    """On the grid, the least bill. In an island, critical load first, then the most of the rest, then least cost."""
    timetable = timetable_of(snapshot, area)
    slots = horizon_of(snapshot, area, timetable.end_ms, timetable.period_ms)
    horizon = slots.merged(timetable.fine_until_ms, net_load_kw(snapshot, slots))
    loss_share = measured_loss_share(snapshot, area)
    loss_kw = _demand_by_zone(snapshot, area, horizon) * loss_share
    if not area.on_grid:
        solution = least_cost(snapshot, area, horizon, loss_kw, [])
        return island_plan(snapshot, area, slots, horizon, solution, timetable.expiry_ms)

    kept = outage_reserves(snapshot, area, horizon, loss_share)
    solution = least_cost(snapshot, area, horizon, loss_kw, kept)
    found_kw = _losses_kw(snapshot, area, horizon, solution, power_flow, loss_kw)
    if np.abs((found_kw - loss_kw).sum(axis=1)).max() > LOSS_TOLERANCE * horizon.demand_kw.sum(axis=1).max():
        solution = least_cost(snapshot, area, horizon, found_kw, kept)
    return grid_plan(snapshot, horizon, solution, kept, timetable.expiry_ms)


def grid_plan(
    snapshot: Snapshot, horizon: Horizon, solution: Solution, kept: list[Reserve], expiry_ms: int
) -> EnergyPlan:
    """The plan that carries out a solution on the grid."""
    reserve_kwh = np.zeros(solution.p_kw.shape)
    for reserve in kept:
        held_kwh = solution.deliverable_kwh * reserve.stores
        reserve_kwh += held_kwh * np.minimum(share(reserve.kwh, held_kwh.sum(axis=1)), 1)[:, None]
    curtailed = snapshot.plant.units.is_renewable & (solution.p_kw < horizon.available_kw - NEGLIGIBLE_KW)
    # At the limit on export they are curtailed step by step, by no more than it needs.
    curtailed &= (-solution.import_kw < snapshot.settings.exchange.max_export_kw - NEGLIGIBLE_KW)[:, None]
    plan = _plan_of(snapshot, horizon, solution, expiry_ms)
    return replace(plan, reserve_kwh=reserve_kwh, cap_kw=np.where(curtailed, solution.p_kw, np.inf))


def island_plan(
    snapshot: Snapshot, area: BalancingArea, slots: Horizon, horizon: Horizon, solution: Solution, expiry_ms: int
) -> EnergyPlan:
    """The plan that carries out a solution in an island, with the limits within which load is shed."""
    loss_share = measured_loss_share(snapshot, area)
    plan = replace(_plan_of(snapshot, horizon, solution, expiry_ms), floors=_floors(snapshot, area, slots, loss_share))
    if not _empties_a_tank(snapshot, horizon, solution):
        return plan
    # Then the plan alone knows how much load the fuel allows.
    firm_kw = horizon.demand_kw @ firm_share(snapshot)
    return replace(
        plan,
        fuelled_kw=_left_kw(firm_kw, solution.shed_kw, loss_share),
        uncurtailed_kw=_left_kw(horizon.demand_kw.sum(axis=1), solution.shed_kw + solution.curtailed_kw, loss_share),
    )


def _plan_of(snapshot: Snapshot, horizon: Horizon, solution: Solution, expiry_ms: int) -> EnergyPlan:
    units = snapshot.plant.units
    room_kw = np.minimum(solution.p_kw - units.min_kw, units.kw - solution.p_kw)
    room_kw = np.where(units.is_generator & (room_kw > NEGLIGIBLE_KW), room_kw, 0)
    room_kw *= (np.abs(solution.import_kw) < NEGLIGIBLE_KW)[:, None]
    return EnergyPlan(
        edges_ms=horizon.edges_ms,
        expiry_ms=expiry_ms,
        p_kw=solution.p_kw * ~units.is_renewable,
        running=solution.running & can_stop(units),
        deliverable_kwh=np.vstack([snapshot.observation.storage.deliverable_kwh, solution.deliverable_kwh]),
        net_load_kw=net_load_kw(snapshot, horizon),
        following=share(room_kw, room_kw.sum(axis=1, keepdims=True)),
        cap_kw=np.full(room_kw.shape, np.inf),
        reserve_kwh=np.zeros(room_kw.shape),
        floors=None,
        fuelled_kw=np.full(len(horizon), np.inf),
        unserved_kwh=float(solution.shed_kw @ horizon.hours),
    )


def net_load_kw(snapshot: Snapshot, horizon: Horizon) -> Floats:
    """The demand in each period, less what wind and sun can give."""
    return horizon.demand_kw.sum(axis=1) - horizon.available_kw @ snapshot.plant.units.is_renewable


def _demand_by_zone(snapshot: Snapshot, area: BalancingArea, horizon: Horizon) -> Floats:
    return horizon.demand_kw @ (snapshot.topology.zone_of_load[:, None] == area.zones)


def measured_loss_share(snapshot: Snapshot, area: BalancingArea) -> float:
    """The area's losses in the last step, as a share of the load that it served."""
    telemetry = snapshot.observation.telemetry
    if telemetry is None:
        return 0.0
    served_kw = max(telemetry.served_kw[area.loads].sum(), 1e-9)
    return float(np.clip(telemetry.bus_loss_kw[area.buses].sum() / served_kw, 0, MOST_LOSS_SHARE))


def _losses_kw(
    snapshot: Snapshot, area: BalancingArea, horizon: Horizon, solution: Solution, flows: PowerFlow, guess_kw: Floats
) -> Floats:
    """Each zone's losses in each period, by an AC power flow. The guess stands where that has no solution."""
    plant, topology, observation = snapshot.plant, snapshot.topology, snapshot.observation
    units, parts = plant.units, topology.pieces
    kvar_per_kw = share(observation.demand_kvar, observation.demand_kw)
    kept = 1 - share(solution.shed_kw + solution.curtailed_kw, horizon.demand_kw.sum(axis=1))
    everything, nominal_pu, no_guess = np.ones(len(units), bool), np.ones(len(units)), np.zeros(1, complex)
    loss_kw = guess_kw.copy()
    for period, p_kw in enumerate(solution.p_kw):
        demand_kw = horizon.demand_kw[period] * kept[period]
        load_kva = at_buses(plant, demand_kw, demand_kw * kvar_per_kw)
        operation = Operation(load_kva, everything, Window(p_kw, p_kw, p_kw), units.setpoint_kvar, nominal_pu, no_guess)
        flow = flows.solve(parts, operation, parts.on_grid)
        if not flow.failures:
            loss_kw[period] = sum_by(topology.zone_of_bus, flow.bus_loss_kva.real, topology.zone_count)[area.zones]
    return loss_kw


def outage_reserves(snapshot: Snapshot, area: BalancingArea, horizon: Horizon, loss_share: float) -> list[Reserve]:
    """One for each island that an outage would leave of the area."""
    units, settings = snapshot.plant.units, snapshot.settings
    if not reserves.keeps_outage_reserve(settings):
        return []
    island = reserves.outage_islands(snapshot)
    slots = reserves.outage_slots(snapshot, area, int(horizon.edges_ms[-1]))
    found = []
    for label in np.unique(island[units.bus[units.is_storage & area.buses[units.bus]]]).tolist():
        buses = (island == label) & area.buses
        kwh = reserves.outage_need(snapshot, slots, buses, loss_share).reserve_kwh(settings, slots.edges_ms)
        if kwh.any():
            stores = units.is_storage & buses[units.bus]
            found.append(Reserve(stores, np.interp(horizon.edges_ms[1:], slots.edges_ms, kwh)))
    return found


def _floors(snapshot: Snapshot, area: BalancingArea, slots: Horizon, loss_share: float) -> EnergyFloors | None:
    units = snapshot.plant.units
    usable = area.buses[units.bus] & snapshot.observation.status.in_service
    stores = usable & units.is_storage
    if not stores.any():
        return None
    critical_kw = reserves.critical_deficit_kw(snapshot, slots, area.buses, loss_share)
    firm_kw = slots.demand_kw @ firm_share(snapshot) * (1 + loss_share) - reserves.supply_kw(
        snapshot, slots, area.buses
    )
    critical_kwh = reserves.needed_kwh(snapshot, slots, stores, critical_kw)
    firm_kwh = reserves.needed_kwh(snapshot, slots, stores, firm_kw)
    if not (critical_kwh.any() or firm_kwh.any()):
        return None
    spinning_kwh = snapshot.settings.reserve * SPINNING_RESERVE_H * (units.kw @ (usable & units.is_generator))
    critical_kwh = np.maximum(critical_kwh, min(spinning_kwh, 0.1 * units.kwh @ stores))
    return EnergyFloors(slots.edges_ms, critical_kwh, np.maximum(firm_kwh, critical_kwh))


def _empties_a_tank(snapshot: Snapshot, horizon: Horizon, solution: Solution) -> bool:
    units = snapshot.plant.units
    burnt_l = horizon.hours @ (solution.p_kw * units.fuel_l_per_kwh + solution.running * units.fuel_l_per_h)
    return bool(((burnt_l > 0) & (burnt_l >= 0.99 * snapshot.observation.fuel_l)).any())


def _left_kw(load_kw: Floats, dropped_kw: Floats, loss_share: float) -> Floats:
    """The load that a plan keeps, in the periods in which it drops any along with its losses. Otherwise infinite."""
    return np.where(dropped_kw > NEGLIGIBLE_KW, load_kw - dropped_kw / (1 + loss_share), np.inf)
