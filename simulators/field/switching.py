"""Switching through time: protection, orders and crews that take a while, and what closes again by itself."""

from dataclasses import dataclass

import numpy as np

from simulators.arrays import SECOND_MS, Bools, any_of, to_ms
from simulators.field.agenda import EQUIPMENT, Agenda, Task
from simulators.field.crews import Crews
from simulators.field.disturbances import InForce
from simulators.field.links import RESEND_MS
from simulators.field.switchgear import Switchgear
from simulators.field.upstream import Upstream
from simulators.interface import DE_ENERGISED, ON_GRID, Event, Switching
from simulators.messages import GridState
from simulators.network import wording
from simulators.network.fault_zones import fault_zone
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.protection.clearing import Clearing, clearing
from simulators.state import Stateful

BOTH_ENDS = np.ones(2, bool)


@dataclass(frozen=True)
class SwitchingDelays:
    switch_ms: int
    sync_ms: int
    reconnect_ms: int


@dataclass(frozen=True, eq=False)
class ProtectionOutcome:
    trips: list[Event]
    overtaken: bool
    """The orders under way were dropped."""
    cleared_ms: dict[int, int]
    """By branch: when each temporary fault that a recloser clears will be gone."""


class SwitchingField(Stateful):
    STATE = ("switchgear", "_upstream", "_crews")

    def __init__(self, plant: Plant, agenda: Agenda, delays: SwitchingDelays, island_apart: bool) -> None:
        self._plant, self._agenda, self._delays = plant, agenda, delays
        self.switchgear = Switchgear(plant, island_apart)
        self._upstream = Upstream(len(plant.network.substations.bus), agenda, delays.reconnect_ms)
        self._crews = Crews(plant.devices, agenda)

    @property
    def grid_ready(self) -> Bools:
        return self._upstream.ready

    @property
    def under_way(self) -> bool:
        return any(self._agenda.waiting(action) for action in ("operate", "resend", "reclose"))

    def parts(self, in_force: InForce) -> Parts:
        return self.switchgear.parts(in_force)

    def movable(self, time_ms: int, grid: GridState | None) -> Bools:
        """Over ends, as in `Status`."""
        network, closed = self._plant.network, self.switchgear.closed
        movable = self._crews.movable(time_ms)
        if grid and (self._upstream.waiting & self._upstream.ready).any():
            # The dead feeder is back on the grid, but the islands beside it must still wait.
            in_island = np.append(grid.island > ON_GRID, False)
            movable = movable & (closed | ~in_island[np.array(network.switch_ends)].any(axis=0))
        return movable

    def refusal(self, switch: int, closed: bool, in_force: InForce) -> str | None:
        target = self.switchgear.closed.copy()
        target[switch] = closed
        return self.switchgear.interlock(target, in_force)

    def accept(self, order: Switching, arrival_ms: int, in_force: InForce, grid: GridState | None) -> None:
        """Put an order on the agenda. It waits for its slowest switch, and for a crew where none has come yet."""
        devices = self._plant.devices
        movable = self._crews.movable(arrival_ms)
        reachable = movable | (devices.is_manual & ~movable.any(axis=0))
        moving = self.switchgear.moving_ends(order, in_force, reachable)
        by_hand = moving & ~devices.is_remote
        if by_hand.any():
            self._crews.call(arrival_ms, by_hand & devices.is_manual)
        crews_ms = self._crews.arrival_ms[by_hand]
        own_ms = devices.remote_s[moving & devices.is_remote] * SECOND_MS
        moves_ms = np.where(np.isnan(own_ms), self._delays.switch_ms, own_ms)
        due_ms = round(max(arrival_ms + moves_ms.max(initial=0), crews_ms[np.isfinite(crews_ms)].max(initial=0)))
        if self.switchgear.slips_hz(order.closes, grid):
            due_ms += self._delays.sync_ms
        self._agenda.add(Task(due_ms, EQUIPMENT, "operate", order))

    def await_resending(self, time_ms: int) -> None:
        self._agenda.add(Task(time_ms + RESEND_MS, EQUIPMENT, "resend", None))

    def follow(self, grid: GridState, time_ms: int) -> bool:
        """An island that dies while it waits for the grid need wait no longer. Return whether the status changes."""
        if not any_of(self._upstream.waiting):
            return False
        return self._energise_dead_feeders(grid, time_ms)

    def protect(
        self, before: InForce, now: InForce, time_ms: int, grid: GridState | None, source_buses: Bools
    ) -> ProtectionOutcome:
        """Answer a change of the disturbances. `source_buses` marks the buses of the units that feed a fault."""
        gear = self.switchgear
        self._upstream.follow(before.grid_down, now.grid_down, time_ms)
        parts_before = gear.parts(now)
        trips = gear.lose_grid(now)
        new_faults = np.flatnonzero(now.faulted & ~before.faulted).tolist()
        clearings = {branch: clearing(self._plant, gear.ends_closed, branch, source_buses) for branch in new_faults}
        cleared_ms = {}
        for branch, found in clearings.items():
            trips += gear.trip(found.tripping)
            if found.reclose_s is not None and now.temporary[branch]:
                cleared_ms[branch] = time_ms + max(to_ms(found.reclose_s), 1)
                # Any other device that tripped has a live side, and must be synchronised.
                end, switch = np.argwhere(found.feeding)[0].tolist()
                self._reclose_at(cleared_ms[branch], switch, np.arange(2) == end, "it recloses")
        trips += gear.island_apart(parts_before, now)

        new_outage = bool((now.grid_down & ~before.grid_down).any())
        if self._plant.devices.needs_crews:
            lasting = {branch: found for branch, found in clearings.items() if branch not in cleared_ms}
            if lasting or new_outage:
                self._call_crews(lasting, parts_before, now, time_ms)
            self._crews.call(time_ms, self._plant.devices.is_manual & (now.pinned != before.pinned) & (now.pinned >= 0))
            for end, switch in np.argwhere(self._crews.finish_repairs(now.faulted, time_ms)).tolist():
                self._reclose_at(time_ms, switch, np.arange(2) == end, "its fuse is replaced")
            self._release_crews(now)
        if grid:
            self._energise_dead_feeders(grid, time_ms)
        # An order was made for a feeder that is no longer there.
        overtaken = bool(trips or new_faults or new_outage)
        if overtaken:
            self._agenda.cancel(*self._agenda.waiting("operate"))
        return ProtectionOutcome(trips, overtaken, cleared_ms)

    def carry_out(self, task: Task, time_ms: int, in_force: InForce, grid: GridState | None) -> list[Event]:
        events: list[Event] = []
        if task.action == "grid_ready":
            self._upstream.end_wait(task.subject)
        elif task.action == "operate":
            events = self._operate(task.subject, time_ms, in_force, grid)
        elif task.action == "reclose":
            switch, ends, reason = task.subject
            if not self.switchgear.slips_hz((switch,), grid):
                events = self.switchgear.reclose(switch, ends, in_force, reason)
            if events:
                self._agenda.cancel(*self._agenda.waiting("operate"))
        if events and self._plant.devices.needs_crews:
            self._crews.note_closed(self.switchgear.ends_closed)
            self._release_crews(in_force)
        return events

    def _call_crews(self, faults: dict[int, Clearing], before: Parts, now: InForce, time_ms: int) -> None:
        """Crews that came for an earlier fault must travel again to isolate this one, or to restore what it took."""
        network, devices, ends_closed = self._plant.network, self._plant.devices, self.switchgear.ends_closed
        after = self.parts(now)
        lost = np.append(before.on_grid[before.of_bus] & ~after.on_grid[after.of_bus], False)
        beside_lost = lost[np.array(network.switch_ends)].any(axis=0)
        anew = beside_lost & (self._crews.arrival_ms <= time_ms)
        isolating = {}
        for branch in faults:
            faulted = np.arange(len(now.faulted)) == branch
            isolating[branch] = fault_zone(network, ends_closed, faulted, devices.present).enclosing
            anew |= isolating[branch] & ends_closed
        self._crews.call(time_ms, devices.present, anew)
        for branch, found in faults.items():
            self._crews.blow(found.tripping & devices.is_fuse, branch, isolating[branch])

    def _release_crews(self, in_force: InForce) -> None:
        is_out = in_force.faulted.any() or in_force.grid_down.any() or (in_force.pinned >= 0).any()
        is_normal = (self.switchgear.closed == self._plant.network.normally_closed).all()
        if is_normal and not is_out:
            self._crews.dismiss()

    def _operate(self, order: Switching, time_ms: int, in_force: InForce, grid: GridState | None) -> list[Event]:
        if grid and self._joins_too_soon(order, in_force, grid):
            reason = "the grid has not been back for long enough to take an island"
            return [Event("switch_refused", wording.listed(self._plant.network.switch_names, order.closes), reason)]
        return self.switchgear.operate(order, in_force, grid, self._crews.movable(time_ms))

    def _joins_too_soon(self, order: Switching, in_force: InForce, grid: GridState) -> bool:
        """Whether the order would put a live island on a grid that has only just returned."""
        if not (any_of(self._upstream.waiting) and order.closes):
            return False
        network, now = self._plant.network, self.parts(in_force)
        after = self.switchgear.parts(in_force, self.switchgear.target(order))
        feeding = self._upstream.waiting & after.closed[network.branch_count :]
        joined = np.isin(after.of_bus, after.of_bus[network.substations.bus[feeding]])
        return bool((joined & (grid.island > ON_GRID) & ~now.on_grid[now.of_bus]).any())

    def _energise_dead_feeders(self, grid: GridState, time_ms: int) -> bool:
        network = self._plant.network
        released = self._upstream.release(grid.island[network.substations.bus] == DE_ENERGISED)
        for substation in np.flatnonzero(released).tolist():
            switch = network.branch_count + substation
            self._reclose_at(time_ms, switch, BOTH_ENDS, "the grid is back, and the feeder is dead")
        return bool(released.any())

    def _reclose_at(self, due_ms: int, switch: int, ends: Bools, reason: str) -> None:
        self._agenda.add(Task(due_ms, EQUIPMENT, "reclose", (switch, ends, reason)))
