"""Which units are in service and which run: starts and stops, lock-outs, failures, empty tanks and entering service."""

import numpy as np

from simulators.arrays import Bools, Floats, Ints, any_of, same, to_ms
from simulators.der.failures import UnitFailures
from simulators.der.fuel import Tanks
from simulators.field.agenda import EQUIPMENT, Agenda, Task
from simulators.interface import DE_ENERGISED, ON_GRID, Event, StorageState
from simulators.messages import GridState
from simulators.network import wording
from simulators.network.topology import Parts
from simulators.plant import Units
from simulators.state import Stateful

ACTIONS = ("started", "entered", "unlock", "repaired")
"""Those of its tasks on the agenda."""
EMPTY_KWH = 1e-9
# Covering the errors of a forecast takes less than this share of a standby generator's rating.
STANDBY_SHARE = 0.15


class UnitStates(Stateful):
    """Arrays run over units, and are replaced rather than changed, since messages hold them."""

    STATE = (
        "tanks",
        "starts",
        "_running",
        "_online",
        "_taken_out",
        "_locked_out",
        "_failed",
        "_unavailable",
        "_outage_ms",
        "_outage",
        "_attempts",
    )

    def __init__(self, units: Units, agenda: Agenda, failures: UnitFailures, restart_ms: int) -> None:
        self._units, self._agenda, self._failures = units, agenda, failures
        self._restart_ms = max(restart_ms, 1)
        self._waits = units.enter_service_s > 0
        self._any_waits = bool(self._waits.any())
        self._stoppable = units.is_generator | self._waits
        self._calm: tuple[Ints | None, Bools | None] = None, None
        """The last arrays of islands and of running units in which no unit had to wait. It only saves time."""
        nothing = np.zeros(len(units), bool)
        self.tanks = Tanks(units)
        self.starts = 0
        self._running = units.min_kw == 0
        self._online = nothing
        self._taken_out = nothing
        """By an event of the scenario."""
        self._locked_out = nothing
        """After a trip in a transient."""
        self._failed = nothing
        """Until its repair."""
        self._unavailable = nothing
        """Until the outage is over."""
        self._outage_ms, self._outage = 0, ""
        self._attempts = np.zeros(len(units), np.int64)
        """The starts since that outage began."""

    @property
    def in_service(self) -> Bools:
        return ~(self._taken_out | self._locked_out | self._failed | self._unavailable | self.tanks.empty)

    @property
    def running(self) -> Bools:
        return self._running & self.in_service

    @property
    def starting(self) -> Bools:
        return self._awaiting("started")

    def follow(self, grid: GridState) -> tuple[bool, list[Event]]:
        """Take in what the last step did. Return whether anything changed, and the units that fail as it ends."""
        running, locked_out = self._running, self._locked_out
        if grid.tripped is not None:
            self.lock_out(grid.tripped, grid.time_ms)
        # A generator that dropped off the network has stopped, and must be started again.
        if not same(self._online, grid.online):
            dropped = self._online & ~grid.online & self._units.is_generator
            if any_of(dropped):
                self.stop(dropped & self._running)
        self._online = grid.online
        if self._any_waits and not (grid.island is self._calm[0] and self._running is self._calm[1]):
            self._watch_buses(grid)
        events = []
        if self._units.has_tanks:
            events += self._burn(grid)
        if self._failures.strike_while_running:
            events += self._wear(grid)
        return bool(events) or running is not self._running or locked_out is not self._locked_out, events

    def step_end_ms(self, time_ms: int, until_ms: int, running: Bools, disturbed: bool) -> int:
        """When the step must end, lest a tank run dry or a unit fail within it."""
        if self._units.has_tanks:
            until_ms = int(min(until_ms, time_ms + self.tanks.safe_ms(running, disturbed)))
        if self._failures.strike_while_running:
            until_ms = self._failures.next_ms(running, time_ms, until_ms)
        return until_ms

    @property
    def any_disconnected(self) -> bool:
        """Whether any wind or solar unit has yet to enter service again."""
        if not self._any_waits or self._running is self._calm[1]:
            return False
        return any_of(self._waits & ~self._running)

    def soonest_entry_ms(self, parts: Parts, storage: StorageState, available_kw: Floats) -> float:
        """How soon a wind or solar unit could enter service, if its dead bus were energised in this step."""
        units = self._units
        part = parts.of_bus[units.bus]
        forming = self.running & units.grid_forming
        with_energy = forming & (units.is_generator | (storage.deliverable_kwh > EMPTY_KWH))
        # Even an empty store may be started, for the sake of the power that waits.
        may_form = np.isin(part, part[with_energy]) | (np.isin(part, part[forming]) & (available_kw > 0))
        may_live = (parts.on_grid[part] | may_form) & ~parts.has_fault[part]
        unwatched = self._waits & ~self._running & ~self._awaiting("entered")
        return float(np.ceil(1000 * units.enter_service_s[unwatched & may_live].min(initial=np.inf)))

    def start(self, unit: int, due_ms: int) -> None:
        self._agenda.add(Task(due_ms, EQUIPMENT, "started", unit))

    def stop(self, units: Bools) -> None:
        """A generator must then be started again, and wind and solar must enter service again."""
        stopping = units & self._running & self._stoppable
        if stopping.any():
            self._running = self._running & ~stopping
            self._online = self._online & ~stopping
        under_way = self._agenda.waiting("started") + self._agenda.waiting("entered")
        self._agenda.cancel(*(task for task in under_way if units[task.subject]))

    def take_out(self, units: Bools) -> None:
        """These, and no others, are held out of service by events."""
        self._taken_out = units
        self.stop(units & self._units.is_generator)

    def lock_out(self, units: Bools, time_ms: int) -> None:
        self.stop(units)
        self._locked_out = self._locked_out | units
        self._agenda.add(Task(time_ms + self._restart_ms, EQUIPMENT, "unlock", units))

    def meet_outage(self, cut_off: Bools, time_ms: int, outage: str, grid: GridState | None) -> list[Event]:
        """Find out which of the units that have just lost the grid answer the call."""
        units, events = self._units, []
        self._outage_ms, self._outage = time_ms, outage
        self._attempts = np.zeros(len(units), np.int64)
        standing_by = self._running & (self._standing_by(grid) if grid else units.is_generator)
        at_risk = (units.availability < 1) | (units.fail_to_start > 0)
        for unit in np.flatnonzero(cut_off & at_risk & self.in_service).tolist():
            if self._failures.is_unavailable(unit, time_ms, outage):
                events.append(self._find_unavailable(unit, time_ms))
            elif standing_by[unit] and self._start_fails(unit):
                events.append(self._fail(unit, time_ms, "start_failure", "it does not start"))
        return events

    def end_outage(self) -> list[Event]:
        back, self._unavailable = self._unavailable, np.zeros(len(self._units), bool)
        if not back.any():
            return []
        return [Event("unit_return", wording.listed(self._units.name, back), "the unit is available again")]

    def carry_out(self, task: Task, time_ms: int, is_first_step: bool) -> list[Event]:
        """Finish one of the `ACTIONS`."""
        if task.action == "started":
            return self._finish_start(task.subject, time_ms, is_first_step)
        if task.action == "unlock":
            self._locked_out = self._locked_out & ~task.subject
            return []
        name, only = self._units.name[task.subject], self._only(task.subject)
        if task.action == "entered":
            self._running = self._running | only
            return [Event("enter_service", name, "its bus has been live for long enough")]
        self._failed = self._failed & ~only
        return [Event("unit_return", name, "the unit is repaired")]

    def _finish_start(self, unit: int, time_ms: int, is_first_step: bool) -> list[Event]:
        if not self.in_service[unit]:
            return []
        # A run that begins on the grid begins with its generators running.
        is_real = not is_first_step or bool(self._outage)
        if is_real and self._start_fails(unit):
            return [self._fail(unit, time_ms, "start_failure", "it does not start")]
        self._running = self._running | self._only(unit)
        self.starts += not is_first_step
        return []

    def _start_fails(self, unit: int) -> bool:
        self._attempts[unit] += 1
        return self._failures.fails_to_start(unit, self._outage_ms, self._outage, int(self._attempts[unit]))

    def _find_unavailable(self, unit: int, time_ms: int) -> Event:
        reason = "it is out of service as the outage begins"
        if np.isfinite(self._units.repair_s[unit]):
            return self._fail(unit, time_ms, "unit_unavailable", reason)
        self._unavailable = self._unavailable | self._only(unit)
        self.stop(self._only(unit))
        return Event("unit_unavailable", self._units.name[unit], f"{reason}, and stays out until that is over")

    def _fail(self, unit: int, time_ms: int, kind: str, reason: str) -> Event:
        self._failed = self._failed | self._only(unit)
        self.stop(self._only(unit))
        repair_s = self._units.repair_s[unit]
        if np.isinf(repair_s):
            return Event(kind, self._units.name[unit], f"{reason}, and stays out to the end")
        self._agenda.add(Task(time_ms + to_ms(repair_s), EQUIPMENT, "repaired", unit))
        return Event(kind, self._units.name[unit], f"{reason}, and its repair takes {repair_s / 3600:.3g} h")

    def _watch_buses(self, grid: GridState) -> None:
        """Wind and solar drop off a dead bus, and wait on a live one (IEEE 1547-2018, 4.10)."""
        dead = self._waits & (grid.island[self._units.bus] == DE_ENERGISED)
        if not any_of(dead | (self._waits & ~self._running)):
            self._calm = grid.island, self._running
            return
        self.stop(dead)
        for unit in np.flatnonzero(self._waits & ~dead & ~self._running & ~self._awaiting("entered")).tolist():
            due_ms = grid.time_ms + to_ms(self._units.enter_service_s[unit])
            self._agenda.add(Task(due_ms, EQUIPMENT, "entered", unit))

    def _burn(self, grid: GridState) -> list[Event]:
        was_empty = self.tanks.empty
        self.tanks.draw(grid)
        dry = self.tanks.empty & ~was_empty
        if not any_of(dry):
            return []
        self.stop(dry)
        return [Event("out_of_fuel", self._units.name[unit], "its tank is empty") for unit in np.flatnonzero(dry)]

    def _wear(self, grid: GridState) -> list[Event]:
        failing = self._failures.failing_at(grid.until_ms)
        failed = np.flatnonzero(failing & grid.online & ~self._standing_by(grid)).tolist()
        return [self._fail(unit, grid.until_ms, "unit_failure", "it fails while it runs") for unit in failed]

    def _standing_by(self, grid: GridState) -> Bools:
        """A generator with no minimum is never stopped, so at a small output on the grid it counts as at rest."""
        units = self._units
        idles = units.is_generator & (units.min_kw == 0) & (grid.p_kw < STANDBY_SHARE * units.kw)
        return idles & (grid.island[units.bus] == ON_GRID)

    def _awaiting(self, action: str) -> Bools:
        waiting = np.zeros(len(self._units), bool)
        waiting[[task.subject for task in self._agenda.waiting(action)]] = True
        return waiting

    def _only(self, unit: int) -> Bools:
        return np.arange(len(self._units)) == unit
