"""Choose loads and set-points that an AC power flow confirms, meeting violations first with reactive power."""

from functools import lru_cache

import numpy as np
from msgspec import Struct, field, structs

from controllers.dispatch.balancing import Balance, balance
from controllers.dispatch.flexibility import Cover
from controllers.estimation.budgets import Budget, Select, SheddingProblem, excess, minimum_loads, supply_budgets
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea, Topology
from controllers.security import corrective_actions
from controllers.security.redispatch import Redispatch, backed_off
from simulators.arrays import Bools, Floats, Ints, Phasors, all_of
from simulators.kernels import kernel
from simulators.network.regulation import Positions
from simulators.plant import Plant, Stage
from simulators.powerflow.droop import Window
from simulators.powerflow.flow import Flow, Operation, PowerFlow, served_at_buses
from simulators.regulation.settling import settled_positions

MAX_ROUNDS = 24
# From this round on, shedding aims well inside a limit, so that the rounds do not run out outside it.
HURRY_ROUND = 16
REACTIVE_ROUNDS = 4
REAL_ROUNDS = 8
# Loads are chosen again if the losses turn out lower than allowed for, by this share of the load.
REGRET = 1e-3
# A trial flow need not balance an island to the watt: the losses hardly change with the last share.
BALANCE_SHARE = 1e-4
NO_BUSES = np.zeros(0, np.int64)


class Decision(Struct, eq=False):
    load_on: Bools
    balance: Balance
    q_kvar: Floats
    island_vm_pu: Floats
    loss_kva: Phasors
    violation: float = 0.0
    """How far the network stays outside its limits, in per unit of voltage or of rating."""
    violating: Ints = NO_BUSES
    """A bus for each violation that stays."""
    failing: Ints = NO_BUSES
    """The buses of the parts that would collapse all the same."""
    strained: bool = False
    """A limit needed a corrective action."""
    power_flows: int = 0
    notes: dict[int, list[str]] = field(default_factory=dict)
    """For each area that sheds: why."""


def by_area(topology: Topology, kw: Floats, kvar: Floats) -> Phasors:
    return _by_area(topology.area_of_bus, len(topology.areas), kw, kvar)


@kernel
def _by_area(area_of_bus: Ints, count: int, kw: Floats, kvar: Floats) -> Phasors:
    totals_kva = np.zeros(count, np.complex128)
    for bus, area in enumerate(area_of_bus):
        if area < count:
            totals_kva[area] += complex(kw[bus], kvar[bus])
    return totals_kva


class SecurityAssessment:
    def __init__(self, plant: Plant, select: Select, cover: Cover) -> None:
        self._plant, self._select, self._cover = plant, select, cover
        self._power_flow = PowerFlow(plant, balance_share=BALANCE_SHARE)
        self._critical = plant.loads.stage == Stage.CRITICAL
        self._nominal_pu = np.ones(len(plant.units))

    def unchecked(self, snapshot: Snapshot, load_on: Bools, loss_kva: Phasors) -> Decision:
        """Set-points for loads that are known to fit."""
        balanced = balance(snapshot, load_on, loss_kva, self._cover)
        return Decision(load_on, balanced, self._plant.units.setpoint_kvar, self._nominal_pu, loss_kva)

    def excess(self, area: BalancingArea, budgets: list[Budget], load_on: Bools) -> list[float]:
        on, critical = load_on[area.loads], self._critical[area.loads]
        return [excess(budget, on, critical) for budget in budgets]

    def choose(
        self, snapshot: Snapshot, area: BalancingArea, budgets: list[Budget], eligible: Bools, cost: Floats
    ) -> tuple[Bools, list[str]]:
        """Which of the area's loads to keep within the budgets, and what is to be said if that is not all."""
        keep, excess = eligible[area.loads], self.excess(area, budgets, eligible)
        if max(excess, default=0) <= 0:
            return keep, []
        free = keep & self._plant.loads.sheddable[area.loads]
        rows = area.loads[free]

        def left_over(budget: Budget) -> Budget:
            """For the loads that can be shed, once the others have had their part."""
            bound = float(budget.weight @ (keep & ~free))
            return Budget(budget.weight[free], budget.total - bound, budget.cause, budget.non_critical_total - bound)

        minimums = tuple(map(left_over, minimum_loads(snapshot, area)))
        shortage = SheddingProblem(
            self._plant.loads.stage[rows], cost[rows], tuple(map(left_over, budgets)), rows, minimums
        )
        keep[free] = self._select(shortage)
        causes = dict.fromkeys(budget.cause for budget, over in zip(budgets, excess, strict=True) if over > 0)
        return keep, [f"limited by {' and '.join(causes)}", *shortage.notes]

    def settle(self, snapshot: Snapshot, eligible: Bools, cost: Floats, loss_kva: Phasors) -> Decision:
        """Keep what can be kept of the eligible loads. `loss_kva` is a first guess for each area."""
        topology = snapshot.topology
        eligible = (eligible | ~self._plant.loads.sheddable) & topology.live_loads
        decision = self.unchecked(snapshot, eligible.copy(), loss_kva)
        allowed_kva, cuts = loss_kva.copy(), {area.index: list[Budget]() for area in topology.areas}
        stale, reactive_rounds, real_rounds = set(cuts), 0, 0
        redispatch = Redispatch(snapshot)
        for attempt in range(MAX_ROUNDS):
            for area in (topology.areas[index] for index in stale):
                budgets = supply_budgets(snapshot, area, allowed_kva[area.index]) + cuts[area.index]
                decision.load_on[area.loads], decision.notes[area.index] = self.choose(
                    snapshot, area, budgets, eligible, cost
                )
            decision.balance = balance(snapshot, decision.load_on, loss_kva, self._cover)
            flow = self.solve(snapshot, decision, loss_kva)
            decision.power_flows, stale = attempt + 1, set()
            decision.failing = _failing_buses(flow)
            decision.strained |= bool(flow.failures)
            if flow.failures and (capability := backed_off(snapshot, flow, decision.balance.p_kw)):
                snapshot = structs.replace(snapshot, capability=capability)
                redispatch = Redispatch(snapshot)
                continue
            for part in flow.failures:
                for area, cut in corrective_actions.for_divergence(snapshot, decision.load_on, part):
                    cuts[area.index].append(cut)
                    stale.add(area.index)
            if stale:
                continue
            beyond_kva = _beyond_demand_kva(flow)
            assumed_kva, loss_kva = loss_kva, by_area(topology, beyond_kva.real, beyond_kva.imag)
            decision.loss_kva = loss_kva
            for area in topology.areas:
                if self._misjudged(snapshot, area, decision, loss_kva[area.index], allowed_kva, attempt):
                    stale.add(area.index)
            if not stale and self._plant.units.has_kva_limits:
                for area, cut in corrective_actions.for_apparent_power(snapshot, flow, decision.load_on):
                    cuts[area.index].append(cut)
                    stale.add(area.index)
            violations = corrective_actions.violations(snapshot, flow)
            decision.violation = sum(found.extent for found in violations)
            decision.violating = np.array([found.bus for found in violations], np.int64)
            if stale:
                continue
            decision.strained |= bool(violations)
            # Units pass power among themselves when a phase is full, so only shedding can do more for that.
            of_network = [found for found in violations if found.limit != corrective_actions.PHASE_LIMIT]
            if of_network and reactive_rounds < REACTIVE_ROUNDS:
                reactive_rounds += 1
                if eased := corrective_actions.reactive(
                    snapshot, flow, of_network, decision.q_kvar, decision.island_vm_pu
                ):
                    decision.q_kvar, decision.island_vm_pu = eased
                    continue
            if of_network and real_rounds < REAL_ROUNDS:
                real_rounds += 1
                if capability := redispatch.narrowed(flow, of_network):
                    snapshot = structs.replace(snapshot, capability=capability)
                    continue
            hurried = attempt >= HURRY_ROUND
            for violation in violations:
                if found := corrective_actions.by_shedding(
                    snapshot, violation, decision.load_on, decision.balance, hurried
                ):
                    cuts[found[0].index].append(found[1])
                    stale.add(found[0].index)
            # On a capped connection the set-points must allow for the losses too, since no droop does.
            if not stale and (np.abs(loss_kva - assumed_kva) < 0.01).all():
                return decision
            if not stale and not (snapshot.settings.exchange.is_limited or flow.is_short):
                break
        decision.balance = balance(snapshot, decision.load_on, loss_kva, self._cover)
        return decision

    def _misjudged(
        self,
        snapshot: Snapshot,
        area: BalancingArea,
        decision: Decision,
        loss_kva: complex,
        allowed_kva: Phasors,
        attempt: int,
    ) -> bool:
        """Whether the real losses call for another choice of loads; if so, correct the allowance for them."""
        budgets, allowed = supply_budgets(snapshot, area, loss_kva), allowed_kva[area.index]
        if not budgets:
            return False
        on = decision.load_on[area.loads]
        if (
            max(self.excess(area, budgets, decision.load_on)) > 0
            and (on & self._plant.loads.sheddable[area.loads]).any()
        ):
            # The allowance only grows from here on, and by more each time, so that the search ends.
            worst = complex(max(loss_kva.real, allowed.real), max(loss_kva.imag, allowed.imag))
            allowed_kva[area.index] = worst + (worst - allowed) * min(attempt / 4, 1)
            return worst != allowed
        if attempt < 2 and decision.notes[area.index] and (allowed - loss_kva).real > REGRET * (budgets[0].weight @ on):
            allowed_kva[area.index] = loss_kva
            return True
        return False

    def solve(self, snapshot: Snapshot, decision: Decision, loss_kva: Phasors) -> Flow:
        plant, topology, capability = self._plant, snapshot.topology, snapshot.capability
        observation, balanced, parts = snapshot.observation, decision.balance, topology.parts
        demand = observation.demand_kw, observation.demand_kvar
        *_, load_kva = served_at_buses(plant, *demand, decision.load_on, balanced.curtailed_kw)
        window = Window(balanced.p_kw, capability.island_low_kw, capability.island_high_kw)
        first_buses, allowed = _layout(topology)
        guess_kva = np.zeros(len(load_kva), complex)
        guess_kva[first_buses] = loss_kva
        operation = Operation(load_kva, topology.online, window, decision.q_kvar, decision.island_vm_pu, guess_kva)

        def solve_at(positions: Positions | None) -> Flow:
            operation.positions = positions
            return self._power_flow.solve(parts, operation, allowed)

        if observation.telemetry:
            return solve_at(observation.telemetry.positions)
        # Nothing has been reported yet, and the taps are taken to be at rest.
        return solve_at(settled_positions(plant, solve_at, plant.regulation.as_given) if plant.regulation else None)


@lru_cache(maxsize=128)
def _layout(topology: Topology) -> tuple[Ints, Bools]:
    """A bus of each area, and the parts that are to be live."""
    allowed = np.zeros(topology.parts.count, bool)
    allowed[topology.parts.of_bus[topology.live]] = True
    return np.array([area.buses.argmax() for area in topology.areas], np.int64), allowed


def _failing_buses(flow: Flow) -> Ints:
    """Those that the plant would leave without supply, or whose island its protection would have to act on."""
    if all_of(flow.supplied) and not (flow.is_short or flow.phase_outputs):
        return NO_BUSES
    failing = np.abs(flow.short_kva) > 1
    for output in flow.phase_outputs:
        failing[flow.equations.sources.island_parts[output.former.island]] |= output.loading > 1
    return np.flatnonzero(failing[flow.parts.of_bus] | ~flow.supplied)


def _beyond_demand_kva(flow: Flow) -> Phasors:
    """What each bus takes beyond the demand that is served there: losses, and what voltage adds to its load."""
    if flow.node_v_pu is None:
        return flow.bus_loss_kva
    return flow.bus_loss_kva + (flow.drawn_kva - flow.solution.buses["load_kva"]) * flow.supplied
