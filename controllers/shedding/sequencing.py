"""Shedding through time: when loads go, and when they may come back without chattering."""

from collections.abc import Iterator

import numpy as np
from msgspec import structs

from controllers.estimation.budgets import LOSS_DOUBT, Budget, minimum_loads, supply_budgets
from controllers.estimation.snapshot import Snapshot, with_lasting_supply, with_more_load
from controllers.estimation.topology import BalancingArea
from controllers.security.assessment import Decision, SecurityAssessment, by_area
from controllers.shedding.pickup import Pickup
from simulators.arrays import LONG_AGO_MS, Bools, Floats, Ints, Phasors, all_of, any_of, same
from simulators.interface import DE_ENERGISED, Event, Observation, Telemetry
from simulators.kernels import in_place_kernel, kernel
from simulators.network import wording
from simulators.plant import Plant, Stage
from simulators.state import Stateful
from simulators.violations import extremes

# Weighs the loads that are on, when others return, so that none of their own stage can push them out.
INCUMBENT = 1e3
# A load returns on stored energy only if that lasts for this many hold times.
LASTING_HOLDS = 4
# The power flow is consulted when the last step came this close to a limit, or the load has moved by this share.
NEAR_PU, NEAR_PCT, JUMP = 0.005, 5.0, 0.03
STAGES = len(Stage)


class LoadSequencer(Stateful):
    """Arrays run over loads. A load is *wanted* unless it has been shed; a wanted load may still wait its turn."""

    STATE = (
        "wanted",
        "_shed_ms",
        "_review_ms",
        "_disturbed_kw",
        "_on",
        "_live",
        "_revision",
        "strained",
        "diverges",
        "_checked_loss",
        "_scheduled_kw",
        "_pickup",
    )

    def __init__(self, plant: Plant, security: SecurityAssessment) -> None:
        self._plant, self._security, self._pickup = plant, security, Pickup(plant)
        count = len(plant.loads)
        self.wanted, self._on, self._live = np.ones((3, count), bool)
        self._shed_ms, self._review_ms = np.full((2, count), LONG_AGO_MS)
        self._disturbed_kw = np.full(count, np.nan)
        """The demand at a disturbance that could not yet be answered with a free choice."""
        self._revision, self.strained = -1, False
        self.diverges = False
        """A part on the grid has no power-flow solution, whatever is shed."""
        self._scheduled_kw = np.zeros(len(plant.units))
        self.pickup_blocks: Ints | None = None
        """Of the present step, as in a dispatch."""
        self._checked_loss = np.zeros((2, 0))
        """Each area's kW and kvar of losses with all its wanted loads on, as of the last power flow."""

    def step(self, snapshot: Snapshot, telemetry: Telemetry | None) -> tuple[Decision, list[Event], int | None]:
        """Return the decision, what to log, and when to look again if that is before the next tick."""
        topology, observation, loads = snapshot.topology, snapshot.observation, self._plant.loads
        live = topology.live_loads
        disturbed = observation.status.revision != self._revision or not same(live, self._live)
        self._revision, self._live = observation.status.revision, live
        on = self._still_on(observation, telemetry)
        if disturbed:
            self.wanted = self.wanted | ~live
        loss_kva = self._loss_estimate(snapshot, telemetry)
        is_picking_up = not (disturbed or all_of(on)) and any_of(self.wanted & live & ~on)
        if is_picking_up and self._checked_loss.shape[1] == len(loss_kva):
            # The losses that were measured are those of the loads picked up so far.
            loss_kva = self._checked_loss[0] + 1j * self._checked_loss[1]
        check = disturbed or self.strained or self._unsettled(snapshot, telemetry)
        self._scheduled_kw = snapshot.schedule_kw
        if not (check or topology.has_islands) and all_of(on):
            # Every load is on, and the grid makes up for whatever they take.
            self._on, self.pickup_blocks = on, None
            return self._security.unchecked(snapshot, on, loss_kva), [], None
        eligible, returning = self.wanted.copy(), np.zeros(len(live), bool)
        for area in topology.areas:
            check |= self._review(snapshot, area, complex(loss_kva[area.index]), disturbed, eligible, returning)

        events = []
        if check:
            cost = observation.demand_kw * loads.cost_per_kw
            if any_of(returning):
                cost = np.where(self.wanted & self._with_any(snapshot, returning), cost * INCUMBENT, cost)
                trial = with_more_load(with_lasting_supply(snapshot, LASTING_HOLDS * snapshot.settings.hold_ms))
                eligible |= returning & self._security.settle(trial, eligible | returning, cost, loss_kva).load_on
            decision = self._security.settle(snapshot, eligible, cost, loss_kva)
            events = self._adopt(snapshot, decision)
            self.strained, loss_kva = decision.strained, decision.loss_kva
            self.diverges = any_of(topology.parts.on_grid[topology.parts.of_bus[decision.failing]])
            self._checked_loss = np.array([loss_kva.real, loss_kva.imag])
        picked = self._pickup.step(snapshot, self.wanted & live, on, telemetry)
        self._on, self.pickup_blocks = picked.on, picked.blocks
        wake_ms = min(picked.wakes_ms, default=None)
        if not check or not same(self._on, decision.load_on):
            balanced = self._security.unchecked(snapshot, self._on, loss_kva)
            decision = structs.replace(decision, load_on=self._on, balance=balanced.balance) if check else balanced
        if not all_of(self.wanted):
            wake_ms = min([wake_ms or observation.until_ms, *self._returns_ms(snapshot, loss_kva)])
        return decision, events + picked.events, wake_ms

    def _still_on(self, observation: Observation, telemetry: Telemetry | None) -> Bools:
        """The loads that were left on, and that the plant has not dropped since."""
        alarms, load_bus = observation.alarms, self._plant.loads.bus
        on = self._on.copy() if all_of(self._live) else self._on & self._live
        if telemetry and not all_of(telemetry.load_on) and any_of(lost := on & ~telemetry.load_on):
            self._note_shed(lost & (telemetry.island[load_bus] != DE_ENERGISED), observation.time_ms)
            on &= ~lost
        if alarms.relay_shed is not None:
            on &= ~alarms.relay_shed
        if alarms.faulted_buses is not None:
            on &= ~alarms.faulted_buses[load_bus]
        return on

    def _returns_ms(self, snapshot: Snapshot, loss_kva: Phasors) -> Iterator[int]:
        """When, within this step, the hold time ends for shed loads that might fit again."""
        observation, settings = snapshot.observation, snapshot.settings
        ends_ms = self._shed_ms + settings.hold_ms
        ending = ~self.wanted & (ends_ms > observation.time_ms) & (ends_ms < observation.until_ms)
        for area in snapshot.topology.areas if any_of(ending) else ():
            fits = self._might_fit(area, supply_budgets(snapshot, area, loss_kva[area.index]), settings.hysteresis)
            yield from ends_ms[area.loads][ending[area.loads] & fits].tolist()

    def _review(
        self,
        snapshot: Snapshot,
        area: BalancingArea,
        loss_kva: complex,
        disturbed: bool,
        eligible: Bools,
        returning: Bools,
    ) -> bool:
        """Mark the area's shed loads that may be chosen again. Return whether its loads must be chosen at all."""
        rows, time_ms, settings = area.loads, snapshot.observation.time_ms, snapshot.settings
        budgets = supply_budgets(snapshot, area, loss_kva)
        # The losses are only an estimate, so a close call goes to the power flow as well.
        tight = bool(budgets) and max(self._security.excess(area, budgets, self.wanted)) > -LOSS_DOUBT * abs(loss_kva)
        if all_of(self.wanted) or all_of(self.wanted[rows]):
            return tight
        rested, demand_kw = time_ms - self._shed_ms[rows] >= settings.hold_ms, snapshot.observation.demand_kw[rows]
        if disturbed:
            self._disturbed_kw[rows] = demand_kw
        # A disturbance is answered with a free choice: at once, or after the hold time if nothing has drifted since.
        free = (disturbed and area.on_grid) or (all_of(rested) and all_of(self._disturbed_kw[rows] == demand_kw))
        # Nor can an island wait for the load that its generators or its capacitors need.
        if free or self._lacks_load(snapshot, area, disturbed):
            eligible[rows], self._disturbed_kw[rows], self._review_ms[rows] = True, np.nan, time_ms
            return True
        waiting = ~self.wanted[rows] & rested
        if any_of(waiting) and (disturbed or time_ms - self._review_ms[rows].max() >= settings.hold_ms):
            waiting &= self._might_fit(area, budgets, settings.hysteresis)
            if any_of(waiting):
                returning[rows], self._review_ms[rows] = waiting, time_ms
                return True
        return tight

    def _lacks_load(self, snapshot: Snapshot, area: BalancingArea, disturbed: bool) -> bool:
        """If no choice of loads can cure that, it is tried again only after a disturbance or the hold time."""
        on = self.wanted[area.loads]
        if not any(minimum.weight @ on > minimum.total for minimum in minimum_loads(snapshot, area)):
            return False
        waited_ms = snapshot.observation.time_ms - self._review_ms[area.loads].max()
        return disturbed or bool(waited_ms >= snapshot.settings.hold_ms)

    def _might_fit(self, area: BalancingArea, budgets: list[Budget], margin: float) -> Bools:
        """The loads that would fit, each alone, if every load of an earlier stage made way."""
        loads, fits = self._plant.loads, np.ones(len(area.loads), bool)
        for budget in budgets:
            limits = budget.weight, budget.total, budget.non_critical_total, margin
            fits &= _fit_alone(area.loads, loads.stage, loads.sheddable, self.wanted, *limits)
        return fits

    def _with_any(self, snapshot: Snapshot, marked: Bools) -> Bools:
        """The loads that share an area with a marked one."""
        area = snapshot.topology.area_of_bus[self._plant.loads.bus]
        return np.isin(area, area[marked])

    def _adopt(self, snapshot: Snapshot, decision: Decision) -> list[Event]:
        loads, demand_kw, events = self._plant.loads, snapshot.observation.demand_kw, list[Event]()
        shed, back = self.wanted & self._live & ~decision.load_on, ~self.wanted & decision.load_on
        self.wanted = self.wanted | back
        self._note_shed(shed, snapshot.observation.time_ms)
        switched = shed | back
        if not any_of(switched):
            return events
        for area in snapshot.topology.areas:
            if not any_of(switched[area.loads]):
                continue
            notes = decision.notes.get(area.index) or ["to make room for load of a later stage"]
            for kind, changed, stages, why in (
                ("shed", shed, Stage, "; ".join(["flexibility is spent", *notes])),
                ("restore", back, reversed(Stage), "supply allows it again"),
            ):
                for stage in stages:
                    rows = area.loads[(changed & (loads.stage == stage) & (demand_kw > 0))[area.loads]]
                    if len(rows):
                        reason = f"{demand_kw[rows].sum():.0f} kW of {stage.name.lower()} load: {why}"
                        events.append(Event(kind, wording.listed(loads.name, rows), reason))
        return events

    def _note_shed(self, shed: Bools, time_ms: int) -> None:
        self.wanted, self._shed_ms[shed] = self.wanted & ~shed, time_ms

    def _loss_estimate(self, snapshot: Snapshot, telemetry: Telemetry | None) -> Phasors:
        topology = snapshot.topology
        if telemetry is None or not (snapshot.settings.exchange.is_limited or topology.has_islands):
            return np.zeros(len(topology.areas), complex)
        return by_area(topology, telemetry.bus_loss_kw, telemetry.bus_loss_kvar)

    def _unsettled(self, snapshot: Snapshot, telemetry: Telemetry | None) -> bool:
        """Whether the last step leaves doubt that this one will keep within the limits."""
        if telemetry is None or snapshot.settings.exchange.is_limited:
            return True
        if self._plant.units.has_kva_limits and telemetry.frequency_hz:
            # How much reactive power is left hangs on how the units share the real power.
            return True
        if telemetry.max_vm_pu is not None and telemetry.frequency_hz:
            # In an unbalanced island each phase has its own limit, and load follows the voltage.
            return True
        observation, limits = snapshot.observation, snapshot.settings.limits
        loads = observation.demand_kw, telemetry.load_on, telemetry.served_kw, telemetry.curtailed_kw
        renewables = self._plant.units.is_renewable, telemetry.online, observation.available_kw, telemetry.p_kw
        moved = _moved_share(*loads, *renewables, snapshot.schedule_kw, self._scheduled_kw)
        if moved > JUMP and telemetry.frequency_hz:
            return True
        low_pu = high_pu = telemetry.vm_pu
        if telemetry.max_vm_pu is not None:
            # With their errors, the readings of a bus's lowest and highest conductor can cross.
            low_pu, high_pu = np.minimum(low_pu, telemetry.max_vm_pu), np.maximum(high_pu, telemetry.max_vm_pu)
        lowest_pu, highest_pu, most_pct = extremes(low_pu, high_pu, telemetry.loading_pct)
        # How near counts as near grows with how much has moved, since flows and voltage drops grow with the load.
        return (
            lowest_pu < limits.min_vm_pu + NEAR_PU + moved * (1 - limits.min_vm_pu)
            or highest_pu > limits.max_vm_pu - NEAR_PU - moved * (limits.max_vm_pu - 1)
            or most_pct > limits.loading_pct * (1 - moved) - NEAR_PCT
        )


@kernel
def _fit_alone(
    rows: Ints,
    stage: Ints,
    sheddable: Bools,
    wanted: Bools,
    weight: Floats,
    total: float,
    non_critical_total: float,
    margin: float,
) -> Bools:
    """For each of these loads: it fits a budget beside those that would not make way for it."""
    staying = np.zeros(STAGES)
    for place, load in enumerate(rows):
        if wanted[load]:
            for asking in range(stage[load] + 1 if sheddable[load] else STAGES):
                staying[asking] += weight[place]
    fits = np.zeros(len(rows), np.bool_)
    for place, load in enumerate(rows):
        most = total if stage[load] == Stage.CRITICAL else min(total, non_critical_total)
        fits[place] = (staying[stage[load]] + weight[place]) * (1 + margin) <= most
    return fits


@in_place_kernel
def _moved_share(
    demand_kw: Floats,
    load_on: Bools,
    served_kw: Floats,
    curtailed_kw: Floats,
    is_renewable: Bools,
    online: Bools,
    available_kw: Floats,
    p_kw: Floats,
    schedule_kw: Floats,
    scheduled_before_kw: Floats,
) -> float:
    """How far demand, wind and solar, and the schedule have moved since the last step, as a share of its load."""
    before_kw = now_kw = 0.0
    for load in range(len(demand_kw)):
        before_kw += served_kw[load] + curtailed_kw[load]
        now_kw += demand_kw[load] * load_on[load]
    weather_kw = rescheduled_kw = 0.0
    for unit in range(len(p_kw)):
        weather_kw += (available_kw[unit] - p_kw[unit]) * (is_renewable[unit] and online[unit])
        rescheduled_kw += abs(schedule_kw[unit] - scheduled_before_kw[unit])
    moved_kw = abs(now_kw - before_kw) + abs(weather_kw) + rescheduled_kw
    return min(moved_kw / max(before_kw, 1e-9), 1.0)
