"""What a plan asks for in each step. Whatever holds for a whole period is worked out once."""

from bisect import bisect_right

import numpy as np

from controllers.estimation.capability import SHORTEST_OFFER_MS
from controllers.estimation.snapshot import Ration, Snapshot
from controllers.estimation.topology import BalancingArea
from controllers.scheduling import reserves
from controllers.scheduling.plans import EnergyPlan
from simulators.arrays import HOUR_MS, MINUTE_MS, SLOT_MS, Bools, Floats, Ints, Table, any_of, clip
from simulators.kernels import Out, in_place_kernel


class PlanFollower:
    """It keeps only what follows from its plan and its area, so a new one gives the same answers.

    Call `move_to` in each step, before the rest.
    """

    def __init__(self, snapshot: Snapshot, area: BalancingArea, plan: EnergyPlan) -> None:
        self.area, self.plan = area, plan
        self._units = units = snapshot.plant.units
        self._step_ms = snapshot.settings.step_ms
        self.mine = area.buses[units.bus]
        self.has_all_units = bool(self.mine.all())
        stores = units.is_storage & self.mine & snapshot.observation.status.in_service
        self._stores = stores.astype(float)
        self._round_trip = reserves.round_trip(snapshot, stores) if plan.floors else 1.0
        self._uncurtailed_kw = plan.fuelled_kw
        if plan.uncurtailed_kw is not None:
            self._uncurtailed_kw = np.minimum(plan.fuelled_kw, plan.uncurtailed_kw)
        self._rations_fuel = bool(np.isfinite(self._uncurtailed_kw).any())
        self._start_ms = 1000 * units.start_s

        self._changes_ms: list[int] = []
        """When the plan asks for a start or a stop."""
        if plan.commits:
            periods, changed = np.nonzero(plan.running[1:] != plan.running[:-1])
            lead_ms = self._start_ms[changed] * plan.running[periods + 1, changed]
            self._changes_ms = sorted((plan.edges_ms[periods + 1] - lead_ms.round().astype(np.int64)).tolist())
        self._period_ms = 0, 0

    def move_to(self, time_ms: int) -> None:
        self._time_ms = time_ms
        if self._period_ms[0] <= time_ms < self._period_ms[1]:
            return
        plan = self.plan
        self._row = row = plan.period(time_ms)
        self._period_ms = int(plan.edges_ms[row]), int(plan.edges_ms[row + 1])
        self._planned_kw = plan.p_kw[row]
        self._before_kw = plan.p_kw[max(row - 1, 0)]
        if plan.commits:
            started_kw = np.maximum(self._before_kw, self._units.min_kw)
            self._before_kw = np.where(plan.running[row], started_kw, self._before_kw)
        self._ramped_by_ms = np.inf
        """A time by which every unit has been seen to reach the period's power."""
        self._following = plan.following[row]
        self._planned_net_kw = float(plan.net_load_kw[row])
        self._has_followers = self.area.on_grid and any_of(self._following > 0)
        self._reserving = np.flatnonzero(plan.reserve_kwh[row] > 0)
        self._reserve_kwh = plan.reserve_kwh[row, self._reserving]

    def power_kw(self, snapshot: Snapshot) -> Floats:
        """Each unit's schedule. Some generators follow what the forecast does within the period."""
        power_kw = self._ramped_kw()
        if not self._has_followers:
            return power_kw
        observation = snapshot.observation
        loads = observation.forecast_kw, self.area.loads
        renewables = observation.available_forecast_kw, self.mine
        followed_kw = power_kw.copy()
        _follow(self._units.table, self._following, self._planned_net_kw, *loads, *renewables, followed_kw)
        return followed_kw

    def _ramped_kw(self) -> Floats:
        """It goes from one period to the next at each unit's ramp, or else every change would look like a deviation."""
        if self._time_ms >= self._ramped_by_ms:
            return self._planned_kw
        # The set-point that is given now may move by the ramp of a whole step.
        elapsed_ms = self._time_ms - self._period_ms[0] + self._step_ms
        ramp_kw = self._units.ramp_kw_per_min / MINUTE_MS * elapsed_ms
        power_kw = clip(self._planned_kw, self._before_kw - ramp_kw, self._before_kw + ramp_kw)
        if not np.count_nonzero(power_kw != self._planned_kw):
            self._ramped_by_ms = self._time_ms
        return power_kw

    def held_back_kw(self, snapshot: Snapshot, high_kw: Floats) -> Floats:
        """The highest set-points on the grid, less what the plan curtails and what storage keeps for an outage."""
        observation, capability = snapshot.observation, snapshot.capability
        if self.plan.curtails:
            high_kw = clip(self.plan.cap_kw[self._row], capability.low_kw, high_kw)
        stores = self._reserving
        if not len(stores):
            return high_kw
        hours = (observation.until_ms - observation.time_ms) / HOUR_MS
        spare_kw = np.maximum(capability.stored_kwh[stores] - self._reserve_kwh, 0) / hours
        if np.count_nonzero(spare_kw < high_kw[stores]):
            high_kw = high_kw.copy()
            high_kw[stores] = clip(spare_kw, capability.low_kw[stores], high_kw[stores])
        return high_kw

    def ration(self, snapshot: Snapshot) -> Ration | None:
        """What an island may use of its stored energy and its fuel, if it is short of either."""
        floors, time_ms = self.plan.floors, self._time_ms
        fuelled_kw, uncurtailed_kw = self.plan.fuelled_kw[self._row], self._uncurtailed_kw[self._row]
        if floors is None:
            return Ration(fuelled_kw=fuelled_kw, uncurtailed_kw=uncurtailed_kw) if self._rations_fuel else None
        stored_kwh = float(snapshot.capability.stored_kwh @ self._stores)
        span_ms = max(min(SLOT_MS, int(floors.time_ms[-1]) - time_ms), SHORTEST_OFFER_MS)
        times_ms = time_ms, time_ms + span_ms
        critical_kwh, later_critical_kwh = np.interp(times_ms, floors.time_ms, floors.critical_kwh).tolist()
        firm_kwh, later_firm_kwh = np.interp(times_ms, floors.time_ms, floors.firm_kwh).tolist()
        return Ration(
            above_critical_kwh=stored_kwh - critical_kwh,
            critical_release_kw=(critical_kwh - later_critical_kwh) * HOUR_MS / span_ms,
            above_firm_kwh=stored_kwh - firm_kwh,
            firm_release_kw=(firm_kwh - later_firm_kwh) * HOUR_MS / span_ms,
            round_trip=self._round_trip,
            fuelled_kw=fuelled_kw,
            uncurtailed_kw=uncurtailed_kw,
        )

    def committed(self) -> Bools:
        """The generators that the plan has running now, or so soon that they must be starting."""
        plan = self.plan
        current = plan.edges_ms[1:, None] > self._time_ms
        due = plan.edges_ms[:-1, None] - self._start_ms <= self._time_ms
        return np.count_nonzero(plan.running & current & due, axis=0) > 0

    def next_changes_ms(self) -> list[int]:
        """The time of the next start or stop, if there is one."""
        later = bisect_right(self._changes_ms, self._time_ms)
        return self._changes_ms[later : later + 1]


@in_place_kernel
def _follow(
    units: Table,
    following: Floats,
    planned_net_kw: float,
    forecast_kw: Floats,
    loads: Ints,
    available_forecast_kw: Floats,
    mine: Bools,
    power_kw: Out,
) -> None:
    """Give each generator its share of how far the net load's forecast is from the period's."""
    net_kw = 0.0
    for load in loads:
        net_kw += forecast_kw[load]
    for row, unit in enumerate(units):
        net_kw -= available_forecast_kw[row] * (unit.is_renewable and mine[row])
    for row, unit in enumerate(units):
        if following[row] > 0:
            moved_kw = power_kw[row] + following[row] * (net_kw - planned_net_kw)
            power_kw[row] = min(max(moved_kw, unit.min_kw), unit.kw)
