"""The field simulator. It sets the clock: there is a step on every tick and whenever something falls due."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simulators.arrays import Bools, to_ms
from simulators.der.failures import UnitFailures
from simulators.field import unit_states
from simulators.field.agenda import BEGINNING, ENDING, EQUIPMENT, Agenda, Task
from simulators.field.cold_load import ColdLoad
from simulators.field.demand import DemandAndSupply, Powers
from simulators.field.disturbances import ENDINGS, Disturbance, InForce
from simulators.field.links import Links
from simulators.field.switching import SwitchingDelays, SwitchingField
from simulators.field.unit_states import UnitStates
from simulators.interface import Alarms, Event, Forecast, GeneratorState, Orders, Status, StorageState
from simulators.messages import Conditions, GridState
from simulators.plant import Plant
from simulators.profiles.profile import Weather
from simulators.protection.disturbed import FrequencyResponse
from simulators.protection.transients import Dynamics
from simulators.state import Stateful

POWER_STEPS = {"load_step", "load_step_end", "load_measurement", "unit_measurement", "measurement_end"}
FAILED_SWITCHING = ("switch_refused", "switch_failed", "message_lost")
NO_ALARMS = Alarms()


@dataclass(frozen=True, eq=False)
class FieldSettings:
    step_ms: int
    restart_ms: int
    delays: SwitchingDelays
    island_apart: bool
    """Microgrids' boundaries open on loss of mains."""
    dynamics: Dynamics | None
    """None where no transient is resolved."""


class Field(Stateful):
    STATE = ("_agenda", "_switching", "_units", "_links", "_cold_load", "_active", "status")

    def __init__(
        self, plant: Plant, settings: FieldSettings, links: Links, failures: UnitFailures, cold_load: ColdLoad | None
    ) -> None:
        self._plant, self._settings, self._links, self._cold_load = plant, settings, links, cold_load
        self._agenda = Agenda()
        self._switching = SwitchingField(plant, self._agenda, settings.delays, settings.island_apart)
        self._units = UnitStates(plant.units, self._agenda, failures, settings.restart_ms)
        self._powers = DemandAndSupply(plant)
        self._active: list[Disturbance] = []
        self._in_force = InForce(plant, [])
        self._time_ms = 0
        self._grid: GridState | None = None
        self.status = self._status(0)

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._in_force = InForce(self._plant, self._active)

    def expect(self, disturbances: Iterable[Disturbance]) -> None:
        """Put disturbances on the agenda. None may lie before the next step."""
        for disturbance in disturbances:
            self._agenda.add(Task(disturbance.at_ms, BEGINNING, "begin", disturbance))

    def refusal(self, switch: int, closed: bool) -> str | None:
        """Why an operator's order for a switch is unsafe as things stand, if it is."""
        return self._switching.refusal(switch, closed, self._in_force)

    def advance(
        self,
        time_ms: int,
        end_ms: int,
        weather: Weather,
        grid: GridState | None,
        storage: StorageState,
        generators: GeneratorState,
    ) -> Conditions:
        """Begin a step, which lasts until `end_ms` at the latest."""
        step_ms = self._settings.step_ms
        self._until_ms = min(time_ms - time_ms % step_ms + step_ms, end_ms)
        self._time_ms, self._weather, self._grid = time_ms, weather, grid
        self._storage, self._generators = storage, generators
        self._response: FrequencyResponse | None = None
        self._faulted_buses: Bools | None = None
        self._events = self._links.listen(time_ms)
        changed = bool(self._events)
        if grid:
            changed |= self._follow(grid)
        return self._conditions(changed)

    def receive(self, orders: Orders) -> Conditions:
        """Take orders within the step. One that takes no time shows in the conditions that come back."""
        units, time_ms = self._plant.units, self._time_ms
        if orders.switching:
            latency_ms, losses = self._links.carry(orders.switching.links, self.status.linked, time_ms)
            self._events += losses
            if losses:
                self._switching.await_resending(time_ms)
            else:
                self._switching.accept(orders.switching, time_ms + latency_ms, self._in_force, self._grid)
        self._units.stop(np.isin(np.arange(len(units)), orders.stops) & units.is_generator)
        for unit in orders.starts:
            # The run begins with its generators as they are wanted, and not with a cold start.
            wait_ms = to_ms(units.start_s[unit]) if self._grid else 0
            self._units.start(unit, time_ms + wait_ms)
        return self._conditions(changed=True)

    def forecast(self) -> Forecast:
        return self._powers.forecast(self._weather)

    def _follow(self, grid: GridState) -> bool:
        """Take in what the last step did, and return whether the status changes."""
        if self._cold_load:
            self._cold_load.follow(grid)
        changed, failures = self._units.follow(grid)
        self._events += failures
        self._shake(self._in_force, failures)
        return self._switching.follow(grid, self._time_ms) or changed

    def _conditions(self, changed: bool) -> Conditions:
        while due := self._agenda.take_due(self._time_ms):
            in_force, logged = self._in_force, len(self._events)
            self._carry_out(due)
            changed = True
            self._shake(in_force, self._events[logged:])
        if changed:
            self.status = self._status(self.status.revision + 1)
        powers = self._powers_under(self._in_force)
        until_ms = self._step_end_ms(powers, disturbed=changed or self._grid is None)
        return Conditions(
            self._time_ms,
            until_ms,
            self.status,
            self._alarms(),
            *powers,
            storage=self._storage,
            generators=self._generators,
            fuel_l=self._units.tanks.fuel_l,
            events=tuple(self._events),
            transients=tuple(self._response.transients) if self._response else (),
        )

    def _step_end_ms(self, powers: Powers, disturbed: bool) -> int:
        time_ms, until_ms = self._time_ms, min(self._until_ms, self._agenda.next_ms)
        if self._cold_load:
            until_ms = int(min(until_ms, time_ms + self._cold_load.longest_step_ms))
        if self._units.any_disconnected:
            parts = self._switching.parts(self._in_force)
            wait_ms = self._units.soonest_entry_ms(parts, self._storage, powers.available_kw)
            until_ms = int(min(until_ms, time_ms + wait_ms))
        return self._units.step_end_ms(time_ms, until_ms, self.status.running, disturbed)

    def _powers_under(self, in_force: InForce) -> Powers:
        cold_factor = self._cold_load.factor if self._cold_load else None
        return self._powers.at(self._time_ms, self._weather, in_force, cold_factor)

    def _alarms(self) -> Alarms:
        if not self._events:
            return NO_ALARMS
        happened = {event.type for event in self._events}
        return Alarms(
            relay_shed=self._response.shed.copy() if self._response and self._response.shed.any() else None,
            faulted_buses=self._faulted_buses,
            switch_refused="switch_refused" in happened,
            collapsed_on_closing={"switch_close", "collapse"} <= happened,
            power_stepped=bool(happened & POWER_STEPS),
            failed_switching=tuple(event for event in self._events if event.type in FAILED_SWITCHING),
        )

    def _shake(self, before: InForce, news: list[Event]) -> None:
        """Resolve the transients that have just begun, and lock out the units that they trip."""
        dynamics = self._settings.dynamics
        if not (news and dynamics and self._grid):
            return
        parts = self._switching.parts(self._in_force)
        if parts.all_on_grid:
            return
        self._response = self._response or FrequencyResponse(self._plant, dynamics, self._grid, self._storage)
        demand_kva = self._powers_under(self._in_force).demand_kva
        step_kva = demand_kva - self._powers_under(before).demand_kva
        subjects = ", ".join(event.subject for event in news if event.type == news[0].type)
        running = self._units.running
        if self._faulted_buses is not None:
            running = running & ~self._faulted_buses[self._plant.units.bus]
        tripped, events = self._response.resolve(parts, running, demand_kva, step_kva, f"{news[0].type} ({subjects})")
        self._events += events
        if tripped.any():
            self._units.lock_out(tripped, self._time_ms)

    def _carry_out(self, due: list[Task]) -> None:
        begun = [task.subject for task in due if task.rank == BEGINNING]
        ended = [task.subject for task in due if task.rank == ENDING]
        for disturbance in ended:
            self._end(disturbance)
        for disturbance in begun:
            self._begin(disturbance)
        overtaken = bool(begun or ended) and self._take_effect(begun)
        for task in due:
            if task.action in unit_states.ACTIONS:
                self._events += self._units.carry_out(task, self._time_ms, is_first_step=self._grid is None)
            elif task.rank == EQUIPMENT and not (overtaken and task.action == "operate"):
                self._events += self._switching.carry_out(task, self._time_ms, self._in_force, self._grid)

    def _begin(self, disturbance: Disturbance) -> None:
        self._events.append(Event(disturbance.kind, disturbance.subject, disturbance.reason))
        if disturbance.kind == "refuel":
            self._units.tanks.fill(disturbance.rows[0], disturbance.value)
            return
        self._active = [earlier for earlier in self._active if not disturbance.supersedes(earlier)]
        self._active.append(disturbance)
        if disturbance.for_ms is not None:
            self._agenda.add(Task(disturbance.at_ms + disturbance.for_ms, ENDING, "end", disturbance))

    def _end(self, disturbance: Disturbance) -> None:
        self._active.remove(disturbance)
        kind, reason = ENDINGS[disturbance.kind]
        if disturbance.temporary:
            reason = "the temporary fault is gone"
        if any((other.kind, other.rows) == (disturbance.kind, disturbance.rows) for other in self._active):
            reason = f"this {disturbance.kind} has ended, but another is still in force"
        self._events.append(Event(kind, disturbance.subject, reason))

    def _take_effect(self, begun: list[Disturbance]) -> bool:
        """Let protection and the units answer the disturbances now in force. Return whether orders were dropped."""
        before, now = self._in_force, InForce(self._plant, self._active)
        self._in_force, unit_bus = now, self._plant.units.bus
        parts_before = self._switching.parts(before)
        protection = self._switching.protect(before, now, self._time_ms, self._grid, self._source_buses())
        self._events += protection.trips
        for fault in begun:
            if fault.temporary and fault.rows[0] in protection.cleared_ms:
                self._agenda.cancel(*(task for task in self._agenda.waiting("end") if task.subject is fault))
                self._agenda.add(Task(protection.cleared_ms[fault.rows[0]], ENDING, "end", fault))
        parts = self._switching.parts(now)
        self._faulted_buses = parts.has_fault[parts.of_bus]
        self._units.take_out(now.tripped)
        self._units.stop(self._faulted_buses[unit_bus])

        cut_off = parts_before.on_grid[parts_before.of_bus] & ~parts.on_grid[parts.of_bus]
        if cut_off.any():
            outage = ", ".join(each.subject for each in begun if each.kind in ("grid_outage", "branch_fault"))
            self._events += self._units.meet_outage(cut_off[unit_bus], self._time_ms, outage, self._grid)
        elif not (now.grid_down.any() or now.faulted.any()):
            self._events += self._units.end_outage()
        return protection.overtaken

    def _source_buses(self) -> Bools:
        """The buses of the units that would feed a fault."""
        units = self._plant.units
        feeding = self._units.running & (units.grid_forming | units.is_generator)
        if self._grid:
            feeding &= self._grid.online
        return np.isin(np.arange(self._plant.network.bus_count), units.bus[feeding])

    def _status(self, revision: int) -> Status:
        in_force, switching = self._in_force, self._switching
        return Status(
            revision=revision,
            closed=switching.switchgear.closed,
            ends_closed=switching.switchgear.ends_closed,
            movable=switching.movable(self._time_ms, self._grid),
            faulted=in_force.faulted,
            grid_ready=switching.grid_ready,
            expected_back_ms=in_force.expected_back_ms,
            stuck=switching.switchgear.stuck,
            pinned=in_force.pinned,
            switching=switching.under_way,
            in_service=self._units.in_service,
            running=self._units.running,
            starting=self._units.starting,
            held_kw=in_force.held_kw,
            linked=~in_force.link_down & ~self._links.silent,
            starts=self._units.starts,
            operator_orders=in_force.operator_orders,
        )
