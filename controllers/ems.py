"""The energy management system (EMS): all the controllers of a feeder, in the order in which they decide."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from controllers.agents.scheduler import AgentScheduler
from controllers.dispatch import flexibility
from controllers.dispatch.flexibility_log import FlexibilityLog
from controllers.estimation.capability import capability_of, lasts_ms
from controllers.estimation.idling import black_start_reserve_kwh, without_reserve
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import topology_of
from controllers.restoration.coordinator import Coordinator
from controllers.scheduling.commitment import Commitment
from controllers.scheduling.energising import Energising
from controllers.scheduling.scheduler import Scheduler
from controllers.security.assessment import SecurityAssessment
from controllers.settings import Settings
from controllers.shedding import selection
from controllers.shedding.sequencing import LoadSequencer
from simulators.arrays import SECOND_MS, Bools, Floats
from simulators.interface import Dispatch, Event, Instruction, Observation, Status
from simulators.kernels import Out, in_place_kernel
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.state import Stateful

if TYPE_CHECKING:
    from controllers.custom.guard import Guard


class EMS(Stateful):
    """The built-in controller. It knows the plan and what it observes, and nothing else of the plant."""

    STATE = ("_coordinator", "_energising", "_commitment", "_scheduler", "_sequencer", "_flexibility_log", "_guard")

    def __init__(self, plan: Plant, settings: Settings, policies: object | None = None) -> None:
        """`policies` is a user's controller, whose methods take the place of the built-in ones."""
        self._model = model = _own_model(plan)
        self._settings = settings
        select = selection.greedy if settings.shedding == "greedy" else selection.optimal
        security = SecurityAssessment(model, select, flexibility.cover)
        self._guard: Guard | None = None
        choose = None
        if policies is not None:
            from controllers.custom import guard

            self._guard = guard.Guard(policies, select)
            security = SecurityAssessment(model, self._guard.select, self._guard.cover)
            choose = self._guard.choose if self._guard.switches else None
        # The coordinator tries out states that may never come about, so a user's controller is not asked about them.
        trial = SecurityAssessment(model, selection.for_trial, flexibility.cover)
        self._coordinator = Coordinator(model, settings, trial, choose)
        self._energising = Energising(model, settings)
        self._commitment = Commitment(model, settings)
        self._scheduler = AgentScheduler(model) if settings.coordination == "agents" else Scheduler(model)
        self._sequencer = LoadSequencer(model, security)
        self._flexibility_log = FlexibilityLog(len(model.microgrid_names))
        reserve_kwh = black_start_reserve_kwh(model)
        self._reserve_kwh = reserve_kwh if reserve_kwh.any() and settings.boundaries != "none" else None
        self._unplanned_kw = model.units.setpoint_kw * (settings.schedule == "fixed")
        self._supply = lru_cache(maxsize=1)(self._find_supply)
        self._log: list[Event] = []
        """The decisions of the present step, which go out with its dispatch."""

    def decide(self, observation: Observation) -> Instruction:
        """Switch if need be, else start and stop generators if need be, else dispatch.

        After orders it is asked again at the same moment, with what has come of them.
        """
        if self._reserve_kwh is not None:
            observation = without_reserve(observation, self._reserve_kwh)
        sequencer = self._sequencer
        schedule_kw = self._model.units.setpoint_kw if self._settings.schedule == "fixed" else self._scheduler.power_kw
        orders, events = self._coordinator.orders(observation, schedule_kw, sequencer.strained, sequencer.diverges)
        self._log += events
        if orders:
            return orders

        snapshot, shutdowns = self._snapshot(observation)
        snapshot, events = self._scheduler.follow(snapshot)
        self._log += events

        orders, events = self._commitment.orders(snapshot, sequencer.wanted, self._coordinator.standby)
        self._log += events
        if orders:
            return orders

        return self._dispatch(snapshot, shutdowns)

    def _snapshot(self, observation: Observation) -> tuple[Snapshot, list[Event]]:
        """With the parts that are to be live, and what to log of those that are shut down."""
        model, settings, status = self._model, self._settings, observation.status
        parts, backed = self._supply(status)
        capability = capability_of(model.units, observation, backed)
        live, shutdowns = self._energising.live_parts(parts, observation, capability)
        pieces = self._coordinator.pieces(observation)
        topology = topology_of(model, parts, self._coordinator.microgrid, live, status.running, pieces)
        return Snapshot(model, settings, observation, capability, topology, self._unplanned_kw), shutdowns

    def _find_supply(self, status: Status) -> tuple[Parts, Bools]:
        """The connected parts, and the units that have the grid to make up for them."""
        parts = status.parts(self._model.network)
        on_grid = parts.on_grid[parts.of_bus[self._model.units.bus]]
        return parts, on_grid & (self._settings.exchange.max_import_kw == np.inf)

    def _dispatch(self, snapshot: Snapshot, shutdowns: list[Event]) -> Dispatch:
        """Choose the loads and the set-points, and close the step's log."""
        observation, units = snapshot.observation, self._model.units
        if self._guard:
            self._guard.watch(snapshot, observation.telemetry)
        decision, events, review_ms = self._sequencer.step(snapshot, observation.telemetry)
        log, self._log = self._log, []
        log += [*shutdowns, *self._flexibility_log.events(snapshot, decision.balance), *events]

        p_kw, time_ms = decision.balance.p_kw, observation.time_ms
        reviews_ms = [review_ms, self._coordinator.review_ms(), self._scheduler.review_ms]
        if self._sequencer.diverges and not self._coordinator.knows_of_divergence:
            reviews_ms.append(time_ms + SECOND_MS)
        reviews_ms.append(self._storage_review_ms(snapshot, p_kw))
        until_ms = observation.until_ms
        for due_ms in reviews_ms:
            if due_ms and time_ms < due_ms < until_ms:
                until_ms = due_ms
        sent_kw = p_kw.copy()
        _lift_caps(units.is_renewable, observation.available_kw, observation.status.held_kw, sent_kw)
        dispatch = Dispatch(
            until_ms=until_ms,
            load_on=decision.load_on.copy(),
            curtailed_kw=decision.balance.curtailed_kw,
            online=snapshot.topology.online,
            p_kw=sent_kw,
            q_kvar=decision.q_kvar.copy(),
            island_vm_pu=decision.island_vm_pu,
            microgrid=snapshot.topology.microgrid,
            events=tuple(log),
            pickup_blocks=self._sequencer.pickup_blocks,
            trading=self._scheduler.trading,
        )
        return self._guard.reported(dispatch, decision) if self._guard else dispatch

    def _storage_review_ms(self, snapshot: Snapshot, p_kw: Floats) -> int | None:
        """When a store that the grid does not back will be empty or full, or an island's will be down to a floor."""
        observation = snapshot.observation
        if not snapshot.settings.exchange.is_limited and snapshot.topology.parts.all_on_grid:
            return None
        _, backed = self._supply(observation.status)
        stores = self._model.units.is_storage & ~backed
        spans_ms = [lasts_ms(observation, p_kw, stores)]
        for index, ration in snapshot.rations.items():
            rows = snapshot.topology.areas[index].units
            spans_ms.append(ration.lasts_ms(float(p_kw[rows] @ stores[rows])))
        return min((observation.time_ms + span_ms for span_ms in spans_ms if span_ms), default=None)


@in_place_kernel
def _lift_caps(is_renewable: Bools, available_kw: Floats, held_kw: Floats, p_kw: Out) -> None:
    """Those that do not bind. One at the metered value would curtail wind and solar when a meter reads low."""
    for unit in range(len(p_kw)):
        if is_renewable[unit] and p_kw[unit] >= available_kw[unit] and np.isnan(held_kw[unit]):
            p_kw[unit] = np.inf


@lru_cache(maxsize=8)
def _own_model(plan: Plant) -> Plant:
    """Solvers are kept for each network object, so with a copy the controllers share none with the plant."""
    return replace(plan, network=replace(plan.network))
