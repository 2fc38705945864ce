"""The scheduler under `control.coordination: agents`: when they negotiate, and what they follow in the meantime."""

from dataclasses import replace

import numpy as np

from controllers.agents.exchange import MOST_ROUNDS
from controllers.agents.negotiation import Agreement, Negotiation
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from controllers.scheduling.plans import EnergyPlan
from controllers.scheduling.scheduler import WHOLE_FEEDER, Scheduler, logged
from simulators.arrays import HOUR_MS, MINUTE_MS, SECOND_MS, SLOT_MS
from simulators.interface import Event, Trading
from simulators.network import wording
from simulators.plant import Plant

# An agreement lapses when one of its parties has been cut off for this long.
LAPSES_MS = 15 * MINUTE_MS
# Those that were too slow try again after this long.
RETRY_MS = HOUR_MS


class AgentScheduler(Scheduler):
    """A negotiation is worked out at the moment that it begins, and takes effect when its last message arrives."""

    STATE = (*Scheduler.STATE, "_agreements", "_pending", "_heard_ms", "_rounds", "_fall_backs")

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self._agreements: dict[str, Agreement] = {}
        self._pending: dict[str, Agreement] = {}
        """Those in force and those still being negotiated, by the keys of the plans."""
        self._heard_ms = np.zeros(len(plant.microgrid_names), np.int64)
        """When each microgrid's link was last up."""
        self._rounds = 0
        self._fall_backs = 0

    def follow(self, snapshot: Snapshot) -> tuple[Snapshot, list[Event]]:
        observation = snapshot.observation
        self._heard_ms[observation.status.linked] = observation.time_ms
        planned, events = super().follow(snapshot)
        kept = {*self._plans, WHOLE_FEEDER}
        self._agreements = {key: each for key, each in self._agreements.items() if key in kept}
        self._pending = {key: each for key, each in self._pending.items() if key in self._plans}
        if self._pending:
            ends_ms = [each.ended_ms for each in self._pending.values()]
            self.review_ms = min(*ends_ms, self.review_ms or ends_ms[0])
        self.trading = self._trading(snapshot)
        return planned, events

    def _trading(self, snapshot: Snapshot) -> Trading:
        price_per_kwh = np.full(snapshot.plant.network.bus_count, np.nan)
        for area, key in self._planned_areas(snapshot):
            agreement = self._agreements.get(key)
            if agreement and agreement.price_per_kwh is not None:
                period = agreement.plan.period(snapshot.observation.time_ms)
                price_per_kwh[area.buses] = agreement.price_per_kwh[period]
        return Trading(price_per_kwh, self._rounds, self._fall_backs)

    def _is_out_of_date(self, key: str, plan: EnergyPlan, snapshot: Snapshot, area: BalancingArea) -> bool:
        time_ms = snapshot.observation.time_ms
        if pending := self._pending.get(key):
            return time_ms >= pending.ended_ms
        if agreement := self._agreements.get(key):
            is_back = agreement.invited & ~agreement.linked & snapshot.observation.status.linked
            is_gone = agreement.parties & (time_ms - self._heard_ms >= LAPSES_MS)
            if is_back.any() or is_gone.any():
                return True
        return super()._is_out_of_date(key, plan, snapshot, area)

    def _renew(
        self, snapshot: Snapshot, area: BalancingArea, key: str, earlier: EnergyPlan | None
    ) -> tuple[EnergyPlan, list[Event]]:
        if pending := self._pending.pop(key, None):
            return self._conclude(snapshot, area, key, pending)
        if len(area.zones) == 1:
            # With nobody to trade with, the plan of the area is the microgrid's own.
            self._agreements.pop(key, None)
            return super()._renew(snapshot, area, key, earlier)
        negotiation = Negotiation(snapshot, area)
        agreement = negotiation.hold()
        if agreement.ended_ms == agreement.began_ms:
            return self._conclude(snapshot, area, key, agreement)
        self._pending[key] = agreement
        if earlier is None or earlier.edges_ms[-1] < agreement.ended_ms:
            self._agreements.pop(key, None)
            earlier = negotiation.own_plans()
        return replace(earlier, expiry_ms=agreement.ended_ms), []

    def _conclude(
        self, snapshot: Snapshot, area: BalancingArea, key: str, agreement: Agreement
    ) -> tuple[EnergyPlan, list[Event]]:
        """Put the outcome of a negotiation into force."""
        self._agreements[key] = agreement
        self._rounds += agreement.rounds
        self._fall_backs += int((agreement.invited & ~agreement.parties).sum())
        time_ms = snapshot.observation.time_ms
        expiry_ms = agreement.plan.expiry_ms
        if expiry_ms <= time_ms:
            # It has taken so long that it would be out of date at once.
            expiry_ms = time_ms - time_ms % SLOT_MS + SLOT_MS
        was_too_slow = agreement.invited & agreement.linked & ~agreement.parties
        if was_too_slow.any():
            expiry_ms = min(expiry_ms, time_ms - time_ms % SLOT_MS + RETRY_MS)
        plan = replace(agreement.plan, expiry_ms=expiry_ms)
        return plan, [*_outcome(snapshot, area, agreement), logged(snapshot, area, plan)]


def _outcome(snapshot: Snapshot, area: BalancingArea, agreement: Agreement) -> list[Event]:
    """Who agreed, and who fell back and why."""
    names = snapshot.plant.microgrid_names
    taken_s = (agreement.ended_ms - agreement.began_ms) / SECOND_MS
    rounds = f"{agreement.rounds} {'round' if agreement.rounds == 1 else 'rounds'}"
    events = []
    if agreement.price_per_kwh is not None:
        price_per_kwh = agreement.price_per_kwh[agreement.plan.period(snapshot.observation.time_ms)]
        reason = f"agreed by ADMM in {rounds} and {taken_s:g} s; the price is now {price_per_kwh:z.4f} a kWh"
        events.append(Event("agreement", wording.listed(names, agreement.parties), reason))
    failure = f"there was no agreement in the {rounds} that `control.agree_within` allowed"
    if agreement.rounds == MOST_ROUNDS:
        failure = f"there was no agreement in {rounds}"
    elif agreement.answered.sum() == 1:
        failure = "no other microgrid could be reached"
    causes = (
        (agreement.invited & ~agreement.linked, "the link is down"),
        (agreement.invited & agreement.linked & ~agreement.answered, "the opening bid did not arrive in time"),
        (agreement.answered & ~agreement.parties, failure),
    )
    remedy = "trades with the grid alone" if area.on_grid else "counts on no neighbour"
    for microgrids, cause in causes:
        if microgrids.any():
            reason = f"{cause}, so each follows a plan of its own that {remedy}"
            events.append(Event("fall_back", wording.listed(names, microgrids), reason))
    return events
