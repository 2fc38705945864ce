"""The control desk, which the plant talks to. It carries out orders from outside, with or without the EMS."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from msgspec import structs

from controllers.custom import overriding, shortfalls
from controllers.custom.action import Refusal
from controllers.custom.direct_dispatch import direct_dispatch, or_else, wanted_running
from controllers.custom.names import names_of
from controllers.custom.standing import OFF, ON, STANDBY, ResolvedAction, StandingOrders
from controllers.custom.switch_orders import SwitchOrders
from controllers.settings import Settings
from simulators.arrays import LONG_AGO_MS, Bools, Ints
from simulators.interface import DE_ENERGISED, Dispatch, Event, Instruction, Observation, Ordered, Orders
from simulators.network import wording
from simulators.plant import Plant
from simulators.state import Stateful

AS_ORDERED = "as ordered from outside"
# The EMS reads an operator's orders of these kinds from the status itself.
KNOWN_TO_EMS = (Ordered.KW, Ordered.CLOSED)


class Deciding(Protocol):
    """Whatever answers an observation, as the EMS and the desk do."""

    def decide(self, observation: Observation) -> Instruction:
        """After orders it is asked again at the same moment."""


class ControlDesk(Stateful):
    """It decides nothing. Orders that stand become the dispatch, and a fresh one moves a switch or starts a unit once.

    Protection has the last word. A load that it drops stays off until it is restored or its bus is on the grid again,
    and a generator that it trips stays off until it is ordered again.
    """

    STATE = (
        "ems",
        "_standing",
        "_switches",
        "_is_used",
        "_has_begun",
        "_dropped",
        "_relayed",
        "_restored",
        "_black_starting",
        "_load_on",
        "_online",
        "_shed",
        "_followed_ms",
        "_picked_up_ms",
        "_refused",
        "_logged",
        "_log",
        "_new_refusals",
    )

    def __init__(self, plant: Plant, settings: Settings, ems: Deciding | None) -> None:
        self._plant, self._pickup_ms, self.ems = plant, settings.pickup_ms, ems
        self._standing = StandingOrders(plant)
        self._switches = SwitchOrders(plant)
        self._is_used = ems is None
        """Until there is an order for it, it passes everything between the plant and the EMS."""
        self._has_begun = False
        no_loads, no_units = np.zeros(len(plant.loads), bool), np.zeros(len(plant.units), bool)
        self._dropped = no_loads
        """The loads that protection holds off."""
        self._relayed = no_loads
        """Those that it dropped at `_followed_ms`. The alarm repeats them whenever that moment is observed."""
        self._restored = no_loads
        self._black_starting = no_units
        self._load_on, self._online, self._shed = no_loads, no_units, no_loads
        """As last dispatched."""
        self._followed_ms = LONG_AGO_MS
        self._picked_up_ms = np.full(plant.network.bus_count, LONG_AGO_MS)
        """When each bus's island last took on load, or was last dead."""
        self._refused: dict[tuple[str, str], str] = {}
        """Since the last action: the reason, by the part of the action and the name."""
        self._logged: list[tuple[str, str]] = []
        """What was refused of the action before, and so is no news."""
        self._log: list[Event] = []
        self._new_refusals = 0
        self._blocks: dict[int, int] = {}
        self._kept_running: set[int] = set()
        """The generators that the EMS would have stopped at this moment."""

    @property
    def refused(self) -> tuple[Refusal, ...]:
        """What has not been carried out since the last action."""
        return tuple(Refusal(part, name, reason) for (part, name), reason in self._refused.items())

    @property
    def dropped(self) -> Bools:
        """The loads that protection holds off."""
        return self._dropped

    @property
    def awaited(self) -> dict[int, bool]:
        """By row: the state that each switch is on its way to."""
        return self._switches.awaited

    @property
    def shed(self) -> Bools:
        """The loads that are ordered off."""
        return self._standing[Ordered.LOAD_ON] == OFF

    def take(self, action: ResolvedAction, observation: Observation) -> None:
        """Take a user's action, before `decide` at the same moment."""
        gives_orders = bool(action.orders) or action.replaces_shed
        self._is_used |= gives_orders
        self.follow(observation)
        self._logged, self._refused = list(self._refused), {}
        if gives_orders:
            self._refuse(self._standing.take(action))
        self._blocks = action.pickup_blocks

    def follow(self, observation: Observation) -> None:
        """Take in what has happened in the field. It may be shown one moment more than once."""
        operator_orders = observation.status.operator_orders
        if operator_orders and not self._is_used:
            self._is_used = any(order.quantity not in KNOWN_TO_EMS for order in operator_orders)
        if not self._is_used:
            return
        self._standing.follow_operator(operator_orders)
        if observation.time_ms != self._followed_ms:
            self._followed_ms = observation.time_ms
            self._follow_step(observation)
        if (relay_shed := observation.alarms.relay_shed) is not None:
            self._dropped = self._dropped | (relay_shed & ~self._relayed)
            self._relayed = relay_shed
        if self._dropped.any():
            parts = observation.status.parts(self._plant.network)
            self._dropped = self._dropped & ~parts.on_grid[parts.of_bus[self._plant.loads.bus]]
        if refusals := self._switches.follow(observation):
            self._refuse(refusals)
            failed = np.isin(self._plant.network.switch_names, [refusal.name for refusal in refusals])
            self._standing.withdraw(Ordered.CLOSED, failed)
            # A black start that waited for this switching was meant for another island.
            self._black_starting = np.zeros(len(self._black_starting), bool)

    def decide(self, observation: Observation) -> Instruction:
        """Give the orders that are fresh, or else the dispatch."""
        self.follow(observation)
        if self.ems and not self._is_used:
            return self.ems.decide(observation)
        if orders := self._fresh_orders(observation):
            return orders
        if self.ems is None:
            # A black start waits for the switching that was ordered with it.
            black_starting = self._black_starting & (not self._switches.under_way)
            self._black_starting = self._black_starting & ~black_starting
            dispatch = direct_dispatch(self._plant, self._standing, observation, self._dropped, black_starting)
            return self._closed(observation, dispatch)
        instruction = self._ask_ems(self.ems, overriding.as_ordered(self._plant, self._standing, observation))
        if isinstance(instruction, Orders):
            return instruction
        dispatch = overriding.overridden(self._standing, instruction, self._dropped)
        overruling = overriding.overruling(self._plant, self._standing, observation, dispatch)
        events = tuple(self._without_kept(event) for event in dispatch.events)
        told = tuple(event for event in events if event.subject)
        return self._closed(
            observation, structs.replace(dispatch, events=told, overruling=dispatch.overruling or overruling)
        )

    def _follow_step(self, observation: Observation) -> None:
        """Compare the last dispatch with what came of it."""
        telemetry, loads = observation.telemetry, self._plant.loads
        self._relayed = np.zeros(len(loads), bool)
        if telemetry is None:
            return
        lost = self._load_on & ~telemetry.load_on & loads.sheddable
        if self.ems is None:
            # A load that only lost its supply still has its breaker closed.
            lost &= telemetry.island[loads.bus] != DE_ENERGISED
        self._dropped = self._dropped | lost
        self._refuse(shortfalls.undone(self._plant, self._standing, self._online, self._restored, telemetry))
        self._restored = np.zeros(len(loads), bool)

    def _fresh_orders(self, observation: Observation) -> Orders:
        standing, status = self._standing, observation.status
        restoring = standing.take_fresh(Ordered.LOAD_ON)
        if restoring.any():
            restoring &= standing[Ordered.LOAD_ON] == ON
            self._dropped = self._dropped & ~restoring
            self._restored = restoring & (standing.of_user(Ordered.LOAD_ON) == ON)
        moving = standing.take_fresh(Ordered.CLOSED)
        if moving.any() and self.ems:
            self._switches.want(moving, standing.of_user(Ordered.CLOSED))
        elif moving.any():
            planned = self._plant.network.normally_closed.astype(float)
            self._switches.want(moving, or_else(standing[Ordered.CLOSED], planned))
        switching, events = self._switches.send(status)
        self._log += events
        starts, stops = self._starts_and_stops(observation)
        return Orders(switching, starts, stops)

    def _starts_and_stops(self, observation: Observation) -> tuple[tuple[int, ...], tuple[int, ...]]:
        standing, status, units = self._standing, observation.status, self._plant.units
        told = standing.take_fresh(Ordered.RUNNING)
        fresh = told | standing.take_fresh(Ordered.KW)
        if self.ems:
            fresh, wanted = told, standing[Ordered.RUNNING]
        else:
            # The run begins with the generators that the plan gives a set-point.
            fresh = fresh | (not self._has_begun)
            self._has_begun = True
            wanted = wanted_running(units, standing)
        if not fresh.any():
            return (), ()
        parts = status.parts(self._plant.network)
        at_fault = parts.has_fault[parts.of_bus[units.bus]]
        to_run = fresh & ((wanted == ON) | (wanted == STANDBY))
        unable = to_run & (at_fault | ~status.in_service)
        for row in np.flatnonzero(unable & told & ~np.isnan(standing.of_user(Ordered.RUNNING))):
            reason = "its bus is not isolated from a fault" if status.in_service[row] else "it is out of service"
            self._refuse([Refusal("start" if wanted[row] == ON else "standby", units.name[row], reason)])
        self._black_starting = np.where(fresh, to_run & ~unable, self._black_starting)
        going = status.running | status.starting
        starts = np.flatnonzero(to_run & ~unable & ~going & units.is_generator)
        stops = np.flatnonzero(fresh & (wanted == OFF) & going & units.is_generator)
        for kind, rows in (("start", starts), ("stop", stops)):
            if len(rows):
                self._log.append(Event(kind, wording.listed(units.name, rows), AS_ORDERED))
        return tuple(starts.tolist()), tuple(stops.tolist())

    def _ask_ems(self, ems: Deciding, observation: Observation) -> Instruction:
        """A generator that was told to run is kept from the EMS's stop, unless the EMS insists that it cannot run."""
        while True:
            instruction = ems.decide(observation)
            if not (isinstance(instruction, Orders) and instruction.stops):
                return instruction
            held_on = set(np.flatnonzero(self._standing[Ordered.RUNNING] == ON).tolist())
            asked = set(instruction.stops)
            kept = (asked & held_on) - self._kept_running
            self._kept_running = (self._kept_running - asked) | kept
            if orders := replace(instruction, stops=tuple(sorted(asked - kept))):
                return orders

    def _without_kept(self, event: Event) -> Event:
        """The EMS logs its stops before it knows which of them are carried out."""
        if event.type != "stop" or not self._kept_running:
            return event
        kept = [self._plant.units.name[row] for row in self._kept_running]
        return replace(event, subject=", ".join(name for name in event.subject.split(", ") if name not in kept))

    def _closed(self, observation: Observation, dispatch: Dispatch) -> Dispatch:
        """With the step's log, and the blocks in which load comes on."""
        self._refuse(shortfalls.beyond_limits(self._plant, self._standing, observation, dispatch))
        blocks = self._pickup_blocks(observation, dispatch)
        self._log_shedding(observation)
        events, self._log = (*self._log, *dispatch.events), []
        refusals, self._new_refusals = self._new_refusals, 0
        self._load_on, self._online = dispatch.load_on, dispatch.online
        self._blocks, self._kept_running = {}, set()
        return structs.replace(dispatch, events=events, refusals=refusals, pickup_blocks=blocks)

    def _pickup_blocks(self, observation: Observation, dispatch: Dispatch) -> Ints | None:
        """As many as the user asks for, if the island has had the time for them."""
        plant, telemetry = self._plant, observation.telemetry
        parts = observation.status.parts(plant.network)
        if parts.all_on_grid or telemetry is None or not self._pickup_ms:
            return dispatch.pickup_blocks
        is_dead = telemetry.island == DE_ENERGISED
        arriving = dispatch.load_on & ~telemetry.load_on & (observation.demand_kw > 0)
        blocks = (
            np.ones(len(plant.loads), np.int64) if dispatch.pickup_blocks is None else dispatch.pickup_blocks.copy()
        )
        for row, wanted in self._blocks.items():
            beside = parts.of_bus == parts.of_bus[plant.loads.bus[row]]
            since_ms = self._picked_up_ms[beside & ~is_dead].max(initial=LONG_AGO_MS)
            waited_ms = 0 if is_dead[beside].all() else observation.time_ms - since_ms
            blocks[row] = min(wanted, max(waited_ms // self._pickup_ms, 1))
            if arriving[row] and blocks[row] < wanted:
                reason = f"its island has had the time for {blocks[row]} of the {wanted} blocks"
                self._refuse([Refusal("pickup_blocks", names_of(plant).loads[row], reason)])
        picking_up = np.isin(parts.of_bus, parts.of_bus[plant.loads.bus[arriving]])
        self._picked_up_ms = np.where(picking_up | is_dead, observation.time_ms, self._picked_up_ms)
        return blocks

    def _log_shedding(self, observation: Observation) -> None:
        shed, before = self.shed, self._shed
        self._shed = shed
        # Under the EMS a load that is no longer held off may still have to wait.
        back = before & ~shed & (self.ems is None)
        for kind, changed in (("shed", shed & ~before), ("restore", back)):
            if changed.any():
                reason = f"{observation.demand_kw @ changed:.0f} kW, {AS_ORDERED}"
                self._log.append(Event(kind, wording.listed(self._plant.loads.name, changed), reason))

    def _refuse(self, refusals: list[Refusal]) -> None:
        """Each is counted once for an action, and logged only if the action before did not meet it too."""
        for refusal in refusals:
            key = refusal.part, refusal.name
            if key in self._refused:
                continue
            self._refused[key] = refusal.reason
            self._new_refusals += 1
            if key not in self._logged:
                self._log.append(Event("action_refused", refusal.name, f"`{refusal.part}`: {refusal.reason}"))
