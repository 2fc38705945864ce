"""The coordinator: it isolates faults, chooses and orders the state of the switches, and moves boundaries."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controllers.boundaries import redrawing
from controllers.estimation.capability import capability_of
from controllers.estimation.outage import horizon_end_ms
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import topology_of
from controllers.restoration.evaluator import CandidateEvaluator
from controllers.restoration.interlocks import SwitchingOptions, options
from controllers.restoration.search import MARGIN, VIOLATION_SLACK, SwitchingSearch, cheaper, worth_searching
from controllers.restoration.transition import Transition, towards
from controllers.scheduling.energising import BACK_OFF
from controllers.security.assessment import SecurityAssessment
from controllers.settings import Settings
from simulators.arrays import LONG_AGO_MS, SECOND_MS, Bools, Floats, Ints, all_of, any_of
from simulators.interface import DE_ENERGISED, NO_ORDERS, Event, Observation, Orders, Switching, Telemetry
from simulators.network import wording
from simulators.network.topology import Parts, makes_new_loop, off_usual_supply
from simulators.plant import Plant
from simulators.state import Stateful

RETRY_MS = 30 * SECOND_MS
NEVER_MS = 2**62
# While an order waits, the coordinator looks this often whether it can go.
POLL_MS = 10 * SECOND_MS
# A switch whose closing would collapse an island is considered again after this time, as the load drifts.
BARRED_MS = 1800 * SECOND_MS
SHORTEST_SPAN_MS = 7200 * SECOND_MS
BY_USER = "as the user's controller chose"
# With the loads drifting, a working state is left only for one that costs this share less.
DRIFT_MARGIN = 0.05
NEGLIGIBLE_KW = 1.0

Choose = Callable[[Snapshot, SwitchingOptions], Bools | None]
"""A boundary policy: the state that the switches should have, or None to leave the choice to the built-in one."""


class Coordinator(Stateful):
    STATE = (
        "microgrid",
        "_drawn",
        "_revision",
        "_review_ms",
        "_chosen",
        "_chosen_for",
        "_moved",
        "_held_ms",
        "_paused_ms",
        "standby",
        "_pieces_closed",
        "_waiting",
        "_barred",
        "_barred_for",
        "_barred_ms",
        "_collapses",
        "_span_ms",
        "_spans_tried_ms",
        "knows_of_divergence",
        "_relieving",
        "_redraw_ms",
    )

    def __init__(
        self, plant: Plant, settings: Settings, security: SecurityAssessment, choose: Choose | None = None
    ) -> None:
        self._plant, self._settings, self._security, self._choose = plant, settings, security, choose
        self.microgrid = self._drawn = plant.microgrid
        """Each bus's microgrid now, and as last drawn on the whole feeder."""
        self._revision, self._review_ms, self._paused_ms = 0, 0 if choose else NEVER_MS, LONG_AGO_MS
        self._chosen, self._chosen_for = plant.network.normally_closed, ""
        """The last choice, and the faults, outages and units that it was made for."""
        self._moved = np.zeros(len(self._chosen), bool)
        """The switches that it has off their planned state by choice, and not for a fault."""
        self._held_ms = 0
        """Until then the choice stands, unless those change."""
        self.standby = np.zeros(len(plant.units), bool)
        """The generators that must run for an order to go ahead."""
        self._pieces_closed: Bools | None = None
        self._waiting = ""
        self._barred = np.zeros(len(self._chosen), bool)
        self._barred_for, self._barred_ms = "", 0
        self._span_ms, self._spans_tried_ms = 0, LONG_AGO_MS
        """How long the last search made stored energy last, and when it last tried for longer."""
        self._collapses = 0
        self.knows_of_divergence, self._relieving = False, False
        """Whether the last power flow on the grid had no solution, and whether switches are open for that."""
        within = plant.switchable & plant.network.normally_closed & ~plant.boundaries(plant.microgrid)
        can_move = len(plant.microgrid_names) > 1 and within[: plant.network.branch_count].any()
        redraws = settings.boundaries in ("dynamic", "redrawn") and settings.redraw_ms and can_move
        self._redraw_ms = settings.redraw_ms if redraws else NEVER_MS

    def orders(
        self, observation: Observation, schedule_kw: Floats, strained: bool, diverges: bool
    ) -> tuple[Orders, list[Event]]:
        """`strained` says that the last step needed a corrective action, and `diverges` that none was enough."""
        plant, settings = self._plant, self._settings
        status, time_ms, telemetry = observation.status, observation.time_ms, observation.telemetry
        disturbed = status.revision != self._revision or diverges > self.knows_of_divergence
        self.knows_of_divergence = diverges
        if status.switching or not (disturbed or time_ms >= self._review_ms):
            if telemetry and time_ms >= self._redraw_ms:
                return NO_ORDERS, self._redraw(observation, telemetry)
            return NO_ORDERS, []
        self._revision, self._review_ms = status.revision, NEVER_MS
        waited_for, self._waiting = self._waiting, ""
        self.standby, self._pieces_closed = np.zeros(len(plant.units), bool), None
        choices = self._options(observation)
        if any_of(choices.isolating):
            not_yet_open = status.closed | choices.isolating
            return self._order(not_yet_open, not_yet_open & ~choices.isolating, "isolate", "to isolate the fault")
        events = self._follow_switches(observation) if disturbed and settings.boundaries == "dynamic" else []
        self._learn(observation)
        if time_ms < self._paused_ms:
            self._review_ms = self._paused_ms
            return NO_ORDERS, events

        parts = status.parts(plant.network)
        topology = topology_of(plant, parts, self.microgrid, parts.on_grid, status.running)
        capability = capability_of(plant.units, observation)
        snapshot = Snapshot(plant, settings, observation, capability, topology, schedule_kw)
        target, why = self._target(snapshot, choices, strained, diverges)
        # A user's controller answers for its own switching.
        if why != BY_USER:
            transition = towards(snapshot, target, choices.free)
            events += self._prepare(transition, target, time_ms, waited_for)
            target = transition.closed
        orders, ordered = self._order(status.closed, target, "switching", why)
        return orders, events + ordered

    def pieces(self, observation: Observation) -> Parts | None:
        """The islands that an order is about to leave, where it splits one."""
        status = observation.status
        if self._pieces_closed is None:
            return None
        return status.parts(self._plant.network, self._pieces_closed & status.closed)

    def review_ms(self) -> int | None:
        """When it must look again, whatever the step."""
        return self._review_ms if self._waiting or self._review_ms == self._paused_ms else None

    def _options(self, observation: Observation) -> SwitchingOptions:
        """Without the switches whose closing an island would not bear, until that may have changed."""
        status = observation.status
        apart = self._drawn if self._settings.islands_apart else None
        choices = options(self._plant, status, self.microgrid, apart, self._moved)
        online = observation.telemetry.online if observation.telemetry else status.running
        circumstances = _key(choices.planned, status.in_service, online)
        if circumstances != self._barred_for or observation.time_ms >= self._barred_ms:
            self._barred = np.zeros(len(self._barred), bool)
        self._barred_for = circumstances
        if not any_of(self._barred):
            return choices
        self._review_ms = self._barred_ms
        return replace(choices, free=choices.free & ~self._barred, planned=choices.planned & ~self._barred)

    def _learn(self, observation: Observation) -> None:
        """Pause after an order that was refused or that ended in a collapse, and longer after each such collapse."""
        if all_of(observation.status.closed == self._plant.network.normally_closed):
            self._collapses = 0
        if observation.alarms.switch_refused:
            self._paused_ms = observation.time_ms + RETRY_MS
        if observation.alarms.collapsed_on_closing and observation.time_ms >= self._paused_ms:
            # Left as it is, the island black-starts as a whole.
            self._paused_ms = observation.time_ms + self._settings.restart_ms * BACK_OFF ** min(self._collapses, 3)
            self._collapses += 1

    def _target(
        self, snapshot: Snapshot, choices: SwitchingOptions, strained: bool, diverges: bool
    ) -> tuple[Bools, str]:
        """The state that the switches should come to, and why."""
        normal = self._plant.network.normally_closed
        target, why = choices.planned, "towards the planned state"
        abnormal = any_of(choices.planned != normal) or diverges or (self._moved.any() and self._relieving)
        searching = self._settings.boundaries == "dynamic" and abnormal
        if searching or self._choose:
            self._review_ms = snapshot.observation.time_ms + max(self._settings.hold_ms, 1)
        chosen = self._choose(snapshot, choices) if self._choose else None
        if chosen is not None:
            target, why = np.where(choices.free, chosen, choices.planned), BY_USER
        elif searching:
            self._relieving |= diverges
            target, why = self._search(snapshot, choices, snapshot.observation.telemetry, strained)
            self._chosen = target
        if not searching:
            self._chosen_for, self._relieving = "", False
        self._moved = np.where(choices.free, target != choices.planned, self._moved & (target != normal))
        return target, why

    def _prepare(self, transition: Transition, target: Bools, time_ms: int, waited_for: str) -> list[Event]:
        """Take note of what must happen before the rest of the order, and log it once."""
        self.standby, self._waiting = transition.standby, transition.waiting
        self._pieces_closed = transition.pieces.closed if transition.pieces else None
        if not transition.waiting:
            return []
        left = target != transition.closed
        if transition.barred:
            self._barred = self._barred | (left & target)
            self._barred_ms = time_ms + BARRED_MS
        self._review_ms = time_ms + POLL_MS
        if transition.waiting == waited_for:
            return []
        return [Event("switching_held", wording.listed(self._plant.network.switch_names, left), transition.waiting)]

    def _search(
        self, snapshot: Snapshot, choices: SwitchingOptions, telemetry: Telemetry | None, strained: bool
    ) -> tuple[Bools, str]:
        observation, network = snapshot.observation, self._plant.network
        status, planned = observation.status, choices.planned
        usable = status.in_service & (status.running | self._plant.units.is_generator)
        facts = _key(planned, choices.free, usable, status.linked)
        news, self._chosen_for = facts != self._chosen_for, facts
        stepped = observation.alarms.power_stepped or (self.knows_of_divergence and not self._moved.any())
        staying = np.where(choices.free, status.closed, planned)
        if not (news or stepped or observation.time_ms >= self._held_ms):
            self._review_ms = self._held_ms
            return np.where(choices.free, self._chosen, planned), "as chosen before"
        self._held_ms = self._review_ms
        if all_of(status.closed == planned) and not worth_searching(snapshot, choices, strained):
            return planned, ""
        drifting = not (news or stepped)
        de_energised = telemetry.island == DE_ENERGISED if telemetry else np.zeros(network.bus_count, bool)
        nothing_shed = telemetry is not None and (telemetry.load_on | de_energised[self._plant.loads.bus]).all()
        # A state that works is left, unprompted, only for one that has load to spare.
        cautious = bool(drifting and nothing_shed and (staying != planned).any())
        spans_ms = self._spans_ms(snapshot)
        if drifting and observation.time_ms < self._spans_tried_ms + SHORTEST_SPAN_MS:
            # The longer spans failed a short while ago, and each costs a search.
            spans_ms = [span_ms for span_ms in spans_ms[:-1] if span_ms <= self._span_ms] + spans_ms[-1:]
        else:
            self._spans_tried_ms = observation.time_ms
        for span_ms in spans_ms:
            self._span_ms = span_ms
            evaluator = CandidateEvaluator(snapshot, self._security, span_ms, cautious)
            search = SwitchingSearch(evaluator, choices, status.closed, self._drawn)
            best = search.best()
            if not evaluator.runs_out_for_critical_load(best.closed):
                break
        if (best.closed != staying).any() and not makes_new_loop(network, staying):
            without_margin = CandidateEvaluator(snapshot, self._security, span_ms) if cautious else evaluator
            stay = without_margin.evaluation(staying)
            if cautious and (stay.live & de_energised).any():
                stay = evaluator.evaluation(staying)
            gains = cheaper(best.cost, stay.cost, DRIFT_MARGIN if drifting else MARGIN)
            nearer = (best.closed != planned).sum() < (staying != planned).sum()
            nearer &= not cheaper(stay.cost, best.cost)
            # Even the planned state is not ordered if it would take the network further outside its limits,
            # except to give buses their usual supply: a feeder that is weak as built must still be reclosed.
            safe = best.violation <= stay.violation + VIOLATION_SLACK
            safe |= bool((off_usual_supply(network, staying) & ~off_usual_supply(network, best.closed)).any())
            if not (safe and (gains or nearer)) and search.allows(stay):
                return staying, "towards the planned state"
        if best is search.planned:
            return planned, "towards the planned state"
        stages = zip(("critical", "normal", "contracted"), search.planned.cost, best.cost, strict=True)
        changes = [
            f"{stage} load from {before:,.0f} to {after:,.0f}" for stage, before, after in stages if before != after
        ]
        return best.closed, f"checked by power flow; it takes the shedding cost of {', and of '.join(changes)}"

    def _spans_ms(self, snapshot: Snapshot) -> list[int]:
        """How long stored energy should last: until the grid is back, and failing that for ever shorter times.

        If no state kept the critical sections for long enough, all would look alike, and the rest would drain it.
        """
        observation, parts = snapshot.observation, snapshot.topology.parts
        cut_off = ~(parts.on_grid | parts.has_fault)[parts.of_bus]
        spans_ms = [max(self._settings.lookahead_ms, 1)]
        if cut_off.any():
            spans_ms = [horizon_end_ms(self._plant, self._settings, observation, cut_off) - observation.time_ms]
        while spans_ms[-1] > SHORTEST_SPAN_MS:
            spans_ms.append(spans_ms[-1] // 4)
        return spans_ms

    def _redraw(self, observation: Observation, telemetry: Telemetry) -> list[Event]:
        """Only on a whole feeder that is on the grid, where a boundary is a line on a map and moves no switch."""
        plant, status, interval_ms = self._plant, observation.status, self._settings.redraw_ms
        self._redraw_ms = (observation.time_ms // interval_ms + 1) * interval_ms
        if telemetry.island.any() or not status.linked.all() or (status.closed != plant.network.normally_closed).any():
            return []
        drawings = [plant.microgrid, redrawing.redrawn(plant, observation, telemetry.branch_p_kw)]
        exchanges = [(redrawing.exchange_kw(plant, d, telemetry.branch_p_kw), d) for d in drawings if d is not None]
        after_kw, drawing = min(exchanges, key=lambda pair: pair[0])
        before_kw = redrawing.exchange_kw(plant, self.microgrid, telemetry.branch_p_kw)
        if after_kw >= before_kw * (1 - self._settings.redraw_margin) - NEGLIGIBLE_KW:
            return []
        self._drawn = drawing
        return self._assign(drawing, f"which lowers the exchange from {before_kw:.0f} to {after_kw:.0f} kW")

    def _follow_switches(self, observation: Observation) -> list[Event]:
        status = observation.status
        moved = redrawing.handed_over(self._plant, self._drawn, status.closed, status.linked)
        keep = ~status.linked[self.microgrid] | ~status.linked[moved]
        return self._assign(np.where(keep, self.microgrid, moved), "as the switches now stand")

    def _assign(self, microgrid: Ints, why: str) -> list[Event]:
        changed, self.microgrid, names = microgrid != self.microgrid, microgrid, self._plant.microgrid_names
        return [
            Event(
                "boundary",
                names[row],
                f"takes {wording.buses(self._plant.network, changed & (microgrid == row))}, {why}",
            )
            for row in np.unique(microgrid[changed])
        ]

    def _order(self, present: Bools, target: Bools, kind: str, why: str) -> tuple[Orders, list[Event]]:
        if all_of(present == target):
            return NO_ORDERS, []
        network = self._plant.network
        opens, closes = np.flatnonzero(present & ~target), np.flatnonzero(target & ~present)
        moves = [(verb, rows) for verb, rows in (("open", opens), ("close", closes)) if len(rows)]
        subject = "; ".join(f"{verb} {wording.listed(network.switch_names, rows)}" for verb, rows in moves)
        # Faults are isolated on the spot. Other orders travel to the microgrid at each switch's first bus.
        owners = np.unique(self.microgrid[network.switch_ends[0][present != target]]).tolist()
        order = Switching(tuple(opens.tolist()), tuple(closes.tolist()), () if kind == "isolate" else tuple(owners))
        return Orders(order), [Event(kind, subject, why)]


def _key(*masks: Bools) -> str:
    """A short text that changes whenever any of the masks does."""
    return np.packbits(np.concatenate(masks)).tobytes().hex()
