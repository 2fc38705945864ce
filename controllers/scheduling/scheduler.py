"""Keeps a plan for each area, makes it again when something has changed, and says what it asks for now."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from msgspec import structs

from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from controllers.scheduling import plans
from controllers.scheduling.follower import PlanFollower
from controllers.scheduling.plans import EnergyPlan
from controllers.scheduling.programme import can_stop
from simulators.arrays import HOUR_MS, MINUTE_MS
from simulators.interface import Event, Trading
from simulators.network import wording
from simulators.plant import Plant
from simulators.powerflow.flow import PowerFlow
from simulators.state import Stateful

# On the grid a plan is made again when storage has drifted from it by this share of its capacity, and it is this old.
DRIFT_SHARE = 0.15
DRIFT_AGE_MS = 3 * HOUR_MS
# The plan of the whole feeder is kept through an outage, and taken up for this long after it.
RESUMED_MS = 15 * MINUTE_MS
WHOLE_FEEDER = "whole feeder"


class Scheduler(Stateful):
    STATE: ClassVar[tuple[str, ...]] = ("_plans", "_paused", "power_kw")

    def __init__(self, plant: Plant) -> None:
        self._units = units = plant.units
        self._power_flow = PowerFlow(plant)
        self._can_stop = can_stop(units)
        self._any_can_stop = bool(self._can_stop.any())
        self._followers: dict[str, PlanFollower] = {}
        self._plans: dict[str, EnergyPlan] = {}
        """By a key of what each was made for."""
        self._paused: dict[str, EnergyPlan] = {}
        self.power_kw = np.zeros(len(units))
        """The schedule as of the last step."""
        self.review_ms: int | None = None
        """When a plan next asks for a start or a stop, or runs out in an island."""
        self.trading: Trading | None = None
        """The agents' prices as of the last step. There are none under central coordination."""
        self._keys: tuple[object, list[tuple[BalancingArea, str]]] = None, []

    def follow(self, snapshot: Snapshot) -> tuple[Snapshot, list[Event]]:
        """The snapshot with each area's schedule, and with the limits that its plan sets."""
        observation = snapshot.observation
        earlier, self._plans = self._plans, {}
        schedule_kw, high_kw = snapshot.schedule_kw, snapshot.capability.high_kw
        committed, rations = snapshot.committed, {}
        events, reviews_ms = [], []
        for area, key in self._planned_areas(snapshot):
            plan = earlier.pop(key, None) or self._resumed(key, observation.time_ms)
            if plan is None or self._is_out_of_date(key, plan, snapshot, area):
                plan, news = self._renew(snapshot, area, key, plan)
                events += news
            self._plans[key] = plan
            follower = self._follower(snapshot, area, key, plan)
            if area.on_grid:
                high_kw = follower.held_back_kw(snapshot, high_kw)
            elif ration := follower.ration(snapshot):
                rations[area.index] = ration
            if snapshot.settings.schedule == "optimal" or area.index in rations:
                power_kw = follower.power_kw(snapshot)
                schedule_kw = power_kw if follower.has_all_units else np.where(follower.mine, power_kw, schedule_kw)
            if plan.commits:
                committed = committed | follower.committed()
                reviews_ms += follower.next_changes_ms()
            if not area.on_grid and (plan.commits or area.index in rations):
                reviews_ms.append(plan.expiry_ms)
        if WHOLE_FEEDER in earlier:
            self._paused[WHOLE_FEEDER] = earlier[WHOLE_FEEDER]
        self.power_kw, self.review_ms = schedule_kw, min(reviews_ms) if reviews_ms else None
        capability = snapshot.capability
        if high_kw is not capability.high_kw:
            capability = structs.replace(capability, high_kw=high_kw)
        planned = structs.replace(
            snapshot, capability=capability, schedule_kw=schedule_kw, committed=committed, rations=rations
        )
        return planned, events

    def _follower(self, snapshot: Snapshot, area: BalancingArea, key: str, plan: EnergyPlan) -> PlanFollower:
        follower = self._followers.get(key)
        if follower is None or follower.plan is not plan or follower.area is not area:
            self._followers = {name: kept for name, kept in self._followers.items() if name in self._plans}
            follower = self._followers[key] = PlanFollower(snapshot, area, plan)
        follower.move_to(snapshot.observation.time_ms)
        return follower

    def _renew(
        self, snapshot: Snapshot, area: BalancingArea, key: str, earlier: EnergyPlan | None
    ) -> tuple[EnergyPlan, list[Event]]:
        """The plan to follow from now, and what to log of it."""
        plan = plans.central_plan(snapshot, area, self._power_flow)
        return plan, [logged(snapshot, area, plan)]

    def _planned_areas(self, snapshot: Snapshot) -> list[tuple[BalancingArea, str]]:
        """The areas that need a plan, each with a key of what that is made for."""
        topology, status = snapshot.topology, snapshot.observation.status
        if self._keys[0] != (topology, status):
            keyed = [(area, key) for area in topology.areas if (key := self._key_of(snapshot, area))]
            self._keys = (topology, status), keyed
        return self._keys[1]

    def _key_of(self, snapshot: Snapshot, area: BalancingArea) -> str | None:
        units, status = self._units, snapshot.observation.status
        mine = area.buses[units.bus]
        fixed = snapshot.settings.schedule == "fixed"
        if area.on_grid:
            # A tripped unit is a deviation for flexibility to cover, so it does not change the plan.
            if fixed or not (mine & (units.kw > 0)).any():
                return None
            return WHOLE_FEEDER if area.buses.all() else np.packbits(area.buses).tobytes().hex()
        if fixed and not (mine & (units.is_storage | units.has_tank | self._can_stop)).any():
            return None
        facts = np.packbits(np.r_[area.buses, status.in_service & mine]).tobytes().hex()
        return f"island {facts} {np.unique(status.expected_back_ms).tolist()}"

    def _resumed(self, key: str, time_ms: int) -> EnergyPlan | None:
        """The plan from before an outage serves while the feeder settles, and is then made again."""
        plan = self._paused.pop(key, None)
        if plan is None:
            return None
        return replace(plan, expiry_ms=min(plan.expiry_ms, time_ms + RESUMED_MS))

    def _is_out_of_date(self, key: str, plan: EnergyPlan, snapshot: Snapshot, area: BalancingArea) -> bool:
        observation = snapshot.observation
        time_ms = observation.time_ms
        age_ms = time_ms - plan.edges[0]
        if time_ms >= plan.expiry_ms:
            return True
        if not area.on_grid:
            return age_ms > 0 and (observation.alarms.power_stepped or self._departs(plan, snapshot, area))
        if age_ms < DRIFT_AGE_MS or time_ms != plan.edges[plan.period(time_ms)]:
            return False
        mine = area.buses[self._units.bus]
        drift_kwh = (observation.storage.deliverable_kwh - plan.deliverable_kwh[plan.period(time_ms)]) @ mine
        return abs(drift_kwh) > DRIFT_SHARE * (self._units.kwh @ mine) + 1e-6

    def _departs(self, plan: EnergyPlan, snapshot: Snapshot, area: BalancingArea) -> bool:
        """Whether a generator has just been started or stopped against the plan."""
        observation = snapshot.observation
        status, telemetry = observation.status, observation.telemetry
        if telemetry is None or not self._any_can_stop:
            return False
        mine = self._can_stop & area.buses[self._units.bus]
        changed = status.running != telemetry.online
        return bool((mine & changed & (status.running != plan.running[plan.period(observation.time_ms)])).any())


def logged(snapshot: Snapshot, area: BalancingArea, plan: EnergyPlan) -> Event:
    """The line of the log for a new plan."""
    hours = (plan.edges_ms[-1] - plan.edges_ms[0]) / HOUR_MS
    reason = f"least cost for the next {hours:.3g} h, {'on the grid' if area.on_grid else 'as an island'}"
    if plan.unserved_kwh > 0.5:
        reason += f"; {plan.unserved_kwh:.0f} kWh of the forecast cannot be supplied"
    if plan.reserve_kwh[0].any():
        reason += f"; storage keeps {plan.reserve_kwh[0].sum():.0f} kWh for an outage"
    if plan.floors:
        if plan.floors.critical_kwh[0] > 0.5:
            reason += f"; storage keeps {plan.floors.critical_kwh[0]:.0f} kWh for critical load and as reserve"
        if snapshot.settings.schedule == "fixed":
            reason += "; the island depends on its storage, so the fixed set-points give way"
    return Event("schedule", wording.buses(snapshot.plant.network, area.buses), reason)
