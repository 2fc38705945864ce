"""What a state of the switches would cost in shed load: a quick lower bound, and the figure that a power flow confirms.

A cost has an entry for critical, normal and contracted load, and is compared in that order. It is the mean of the
cost now and the cost when storage gives only what it can hold over the look-ahead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import structs

from controllers.estimation.budgets import ROUNDING, Budget, SheddingProblem, firm_kvar
from controllers.estimation.capability import Capability
from controllers.estimation.snapshot import Snapshot, with_more_load
from controllers.estimation.topology import topology_of
from controllers.scheduling.energising import can_live
from controllers.security.assessment import SecurityAssessment
from controllers.shedding import selection
from simulators.arrays import HOUR_MS, SLOT_MS, Bools, Floats, clip, share, sum_by
from simulators.network.topology import Parts
from simulators.plant import Stage
from simulators.powerflow.phases import can_form

Cost = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Evaluation:
    closed: Bools
    cost: Cost
    violation: float
    """How far the network would stay outside its limits, after every corrective action."""
    needy: Bools
    """The buses of the parts that would lose load or break a limit."""
    failing: Bools
    """The buses of the parts that would collapse."""
    violating: Bools
    """The buses of the parts that would break a limit."""
    strained: bool
    """Network limits, and not only the supply, would matter."""
    live: Bools
    power_flows: int


class CandidateEvaluator:
    """Judges states as they would settle, with every unit in service started and ramped up."""

    def __init__(self, snapshot: Snapshot, security: SecurityAssessment, span_ms: int, cautious: bool = False) -> None:
        """Stored energy must last for `span_ms`. A cautious one wants room for the hysteresis too."""
        self._security, self.plant, self.limits = security, snapshot.plant, snapshot.settings.limits
        self.cost = snapshot.observation.demand_kw * self.plant.loads.cost_per_kw
        snapshot = with_more_load(snapshot) if cautious else snapshot
        observation, capability, units = snapshot.observation, snapshot.capability, snapshot.plant.units
        self.status = observation.status
        if not self.plant.loads.sheddable.all():
            # Load without breakers cannot wait for wind and solar to enter service, so these count only once they have.
            waiting = (units.enter_service_s > 0) & ~self.status.running
            self.status = structs.replace(self.status, in_service=self.status.in_service & ~waiting)
        free = units.is_generator & np.isnan(self.status.held_kw)
        low_kw, high_kw = np.where(free, 0, capability.low_kw), np.where(free, units.kw, capability.high_kw)
        self._snapshot = structs.replace(
            snapshot, capability=Capability(capability.soc, capability.stored_kwh, low_kw, high_kw, low_kw, high_kw)
        )
        self.now_kw = high_kw * self.status.in_service
        self.later_kw = self._lasting_kw(span_ms)
        self.firm_kw = (observation.demand_kw - observation.controllable_kw) * (1 + snapshot.settings.reserve)
        self.bound_kw = (observation.demand_kw - observation.controllable_kw) * ~self.plant.loads.sheddable
        self.firm_kvar = firm_kvar(observation, np.arange(len(self.cost)))
        self._islands: dict[bytes, Bools] = {}
        if self.bound_kw.any():
            self.later_kw = self._for_critical_load()

    def _lasting_kw(self, span_ms: int) -> Floats:
        """What each unit can give on average for so long."""
        snapshot, units = self._snapshot, self.plant.units
        observation = snapshot.observation
        lasting_kw = np.where(units.is_storage, snapshot.capability.stored_kwh * HOUR_MS / span_ms, np.inf)
        if units.has_tanks:
            fuelled_kw = (
                share(np.where(units.has_tank, observation.fuel_l, 0), units.fuel_l_per_kwh) * HOUR_MS / span_ms
            )
            lasting_kw = np.where(units.has_tank, fuelled_kw, lasting_kw)
        later_kw = np.minimum(self.now_kw, lasting_kw)
        if (units.is_storage & self.status.in_service).any():
            # Storage carries sun and wind from one hour to another, so their mean counts and not their present power.
            mean_kw = observation.forecast.ahead(observation.time_ms, span_ms // SLOT_MS + 1).available_kw.mean(axis=0)
            later_kw = np.where(units.is_renewable, np.minimum(later_kw, mean_kw), later_kw)
        return later_kw

    def _for_critical_load(self) -> Floats:
        """Where the critical load cannot last the look-ahead, look only as far as it can.

        Otherwise every state would lose it alike, and the last stored energy would go to the other sections.
        """
        loads, parts = self.plant.loads, self.parts(self.status.closed)
        part, spare_kw = parts.of_bus[self.plant.units.bus], self.now_kw - self.later_kw
        critical_kw = sum_by(parts.of_bus[loads.bus], self.firm_kw * (loads.stage == Stage.CRITICAL), parts.count)
        short_kw = (critical_kw + ROUNDING - sum_by(part, self.later_kw, parts.count)) * ~parts.on_grid
        return self.later_kw + spare_kw * clip(share(short_kw, sum_by(part, spare_kw, parts.count)), 0, 1)[part]

    def parts(self, closed: Bools) -> Parts:
        return self.status.parts(self.plant.network, closed)

    def bound(self, closed: Bools) -> Cost:
        """The cost if the network had no losses and no limits."""
        parts = self.parts(closed)
        return self._cost(self._lost(parts, self.now_kw), self._lost(parts, self.later_kw))

    def runs_out_for_critical_load(self, closed: Bools) -> bool:
        """Whether loads without breakers would drain the storage that critical load in this state depends on."""
        if not self.bound_kw.any():
            return False
        parts = self.parts(closed)
        lost_later = self._lost(parts, self.later_kw) & ~self._lost(parts, self.now_kw)
        return bool(self._by_stage[0] @ lost_later > 0)

    def least(self, reachable: Bools) -> Cost:
        """No state within the `reachable` switches costs less: all pooled, and every load with a breaker."""
        parts, any_load = self.parts(reachable), np.ones(len(self.cost), bool)
        return self._cost(self._lost(parts, self.now_kw, any_load), self._lost(parts, self.later_kw, any_load))

    def evaluation(self, closed: Bools) -> Evaluation:
        plant, snapshot, parts = self.plant, self._snapshot, self.parts(closed)
        supply = snapshot.capability, self.status.in_service, snapshot.settings.reserve
        live = parts.on_grid | can_live(plant, parts, snapshot.observation, *supply)
        topology = topology_of(plant, parts, snapshot.topology.microgrid, live, self.status.in_service)
        everything, no_losses = np.ones(len(self.cost), bool), np.zeros(len(topology.areas), complex)
        decision = self._security.settle(structs.replace(snapshot, topology=topology), everything, self.cost, no_losses)
        failing, violating = (np.isin(parts.of_bus, parts.of_bus[at]) for at in (decision.failing, decision.violating))
        failing &= topology.live
        lost, later = ~decision.load_on | failing[plant.loads.bus], self._lost(parts, self.later_kw)
        # What losses and limits cost a part now, they will cost it later too.
        for part in np.unique(parts.of_bus[plant.loads.bus[lost & ~later]]):
            here = parts.of_bus[plant.loads.bus] == part
            if tuple(self._by_stage @ (lost & here)) > tuple(self._by_stage @ (later & here)):
                later[here] = lost[here]
        needy = violating | np.isin(parts.of_bus, parts.of_bus[plant.loads.bus[(lost | later) & (self.cost > 0)]])
        cost, violation, strained = (
            self._cost(lost, later),
            decision.violation,
            bool(decision.strained or failing.any()),
        )
        return Evaluation(
            closed, cost, violation, needy, failing, violating, strained, topology.live, decision.power_flows
        )

    def loop_flows_kva(self, closed: Bools) -> Floats:
        """What each switch would carry in a state that has a loop."""
        plant, snapshot, parts = self.plant, self._snapshot, self.parts(closed)
        topology = topology_of(plant, parts, snapshot.topology.microgrid, ~parts.has_fault, self.status.in_service)
        snapshot, no_losses = structs.replace(snapshot, topology=topology), np.zeros(len(topology.areas), complex)
        decision = self._security.unchecked(snapshot, topology.live_loads, no_losses)
        flow = self._security.solve(snapshot, decision, no_losses)
        return np.r_[np.abs(flow.branch_kva), np.full(len(plant.network.substations.bus), np.inf)]

    @cached_property
    def _by_stage(self) -> Floats:
        return self.cost * (self.plant.loads.stage == np.array(Stage)[::-1, None])

    def _cost(self, lost_now: Bools, lost_later: Bools) -> Cost:
        return tuple(((self._by_stage @ lost_now + self._by_stage @ lost_later) / 2).round(6).tolist())

    def _lost(self, parts: Parts, high_kw: Floats, sheddable: Bools | None = None) -> Bools:
        loads, units = self.plant.loads, self.plant.units
        part_of_load, part_of_unit = parts.of_bus[loads.bus], parts.of_bus[units.bus]
        # With all pooled, a unit that has too few phases for the whole may still form a piece of it.
        forming = can_form(self.plant, parts) if sheddable is None else units.grid_forming
        sheddable = loads.sheddable if sheddable is None else sheddable
        lost = ~parts.on_grid[part_of_load]
        for part in set(part_of_unit[forming & self.status.in_service].tolist()):
            if not (parts.on_grid[part] or parts.has_fault[part]):
                here, mine = part_of_load == part, (part_of_unit == part) & self.status.in_service
                supply = np.array([high_kw @ mine, units.kvar @ mine])
                key = here.tobytes() + supply.tobytes() + sheddable.tobytes()
                if key not in self._islands:
                    self._islands[key] = self._lost_in_island(here, sheddable, *supply)
                lost[here] = self._islands[key]
        return lost

    def _lost_in_island(self, here: Bools, sheddable: Bools, supply_kw: float, supply_kvar: float) -> Bools:
        bound, free = here & ~sheddable, here & sheddable
        if self.firm_kw @ bound > supply_kw or self.firm_kvar @ bound > supply_kvar:
            return here[here]
        budgets = (
            Budget(self.firm_kw[free], supply_kw - float(self.firm_kw @ bound), "real power"),
            Budget(self.firm_kvar[free], supply_kvar - float(self.firm_kvar @ bound), "reactive power"),
        )
        lost = np.zeros(len(here), bool)
        lost[free] = ~selection.for_trial(SheddingProblem(self.plant.loads.stage[free], self.cost[free], budgets))
        return lost[here]
