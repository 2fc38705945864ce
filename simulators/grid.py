"""The grid simulator: the settled state of every part, whatever the controllers ordered."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from simulators.arrays import HOUR_MS, Bools, Floats, Ints, Table, all_of, any_of, masked, share, sum_by
from simulators.der import fleet
from simulators.interface import Dispatch, Event, Status
from simulators.islands import IslandNumbers
from simulators.kernels import Out, in_place_kernel
from simulators.messages import Conditions, GridState, RegulationState
from simulators.network import wording
from simulators.network.regulation import Positions
from simulators.network.topology import Parts
from simulators.plant import OperatingLimits, Plant
from simulators.powerflow.compiled.rounds import intake_kw
from simulators.powerflow.droop import Window
from simulators.powerflow.flow import Flow, Operation, PowerFlow, served, served_at_buses
from simulators.protection.fault_current import ProtectionScreening
from simulators.protection.load_pickup import LoadPickup
from simulators.protection.shortfall import Connected, protect
from simulators.protection.transients import Dynamics, TransientOutcome
from simulators.regulation.timing import Regulators
from simulators.state import Stateful
from simulators.violations import lost_phases, violations

NO_LOSSES = np.zeros(1, complex)


@dataclass(eq=False, slots=True)
class _Settled:
    """A power flow that protection lets stand."""

    flow: Flow
    operation: Operation
    served_kw: Floats
    served_kvar: Floats
    """Of each load that is connected, at its rated voltage."""


class GridSimulator(Stateful):
    STATE = ("state", "_islands", "_standing", "_regulators")

    def __init__(
        self,
        plant: Plant,
        limits: OperatingLimits,
        islands_allowed: bool,
        dynamics: Dynamics | None = None,
        reference_solver: bool = False,
        start_clock_ms: int = 0,
    ) -> None:
        self._plant, self._limits, self._islands_allowed, self._dynamics = plant, limits, islands_allowed, dynamics
        self._power_flow = PowerFlow(plant, reference_solver)
        self._islands = IslandNumbers(plant.network)
        self._screening = ProtectionScreening(plant)
        self._regulators = Regulators(plant, plant.regulation, start_clock_ms) if plant.regulation else None
        self._none_collapsed = np.zeros(plant.network.bus_count, bool)
        self._parts: tuple[Status, Parts, Bools] | None = None
        self.state: GridState | None = None
        self._standing: list[tuple[str, str]] = []
        """The troubles of the last step, each of which is logged when it begins and not again."""

    def step(self, conditions: Conditions, dispatch: Dispatch) -> GridState:
        plant, status = self._plant, conditions.status
        if self._parts is None or self._parts[0] is not status:
            parts = status.parts(plant.network)
            self._parts = status, parts, parts.on_grid | self._islands_allowed
        _, parts, allowed = self._parts
        window = self._window(conditions, dispatch)
        curtailed_kw = dispatch.curtailed_kw.astype(float)
        connected = Connected(dispatch.load_on.copy(), dispatch.online.copy(), allowed.copy())
        possible = conditions.controllable_kw, plant.loads.sheddable, status.running
        _limit_orders(*possible, curtailed_kw, connected.loads, connected.units)
        pickups = self._pick_up(conditions, dispatch, parts, window, curtailed_kw, connected)
        troubles: list[Event] = []

        def settle(positions: Positions | None) -> _Settled:
            return self._settle(conditions, dispatch, parts, window, curtailed_kw, connected, positions, troubles)

        if self._regulators:
            settled, operations = self._regulate(self._regulators, conditions, dispatch, parts, connected, settle)
        else:
            settled, operations = settle(None), []
        flow = settled.flow
        collapsed = (
            self._collapsed(settled, allowed, connected, troubles) if troubles or pickups or flow.failures else None
        )
        load_on = connected.loads if all_of(flow.supplied) else connected.loads & flow.supplied[plant.loads.bus]
        served_kw, served_kvar = self._drawn(settled, load_on)
        solution = flow.solution
        of_buses, of_branches = np.empty((3, len(solution.buses))), np.empty((4, len(solution.branches)))
        tables = solution.buses, solution.branches, solution.units
        import_kw, loss_kw = _read(
            *tables, flow.low_vm_pu, flow.equations.dead_as_nan, served_kw, of_buses, of_branches
        )
        vm_pu, loading_pct = of_buses[0], of_branches[3]
        island, changes = self._islands.update(parts, flow.live)
        troubles += violations(plant.network, self._limits, vm_pu, flow.high_vm_pu, loading_pct)
        troubles += self._screening.findings(parts, flow.online)
        troubles += lost_phases(plant.network, flow)
        self.state = GridState(
            time_ms=conditions.time_ms,
            until_ms=dispatch.until_ms,
            island=island,
            collapsed=self._none_collapsed if collapsed is None else collapsed,
            frequency_hz=self._frequencies_hz(flow, island) if len(solution.islands) else {},
            vm_pu=vm_pu,
            bus_loss_kw=of_buses[1],
            bus_loss_kvar=of_buses[2],
            branch_p_kw=of_branches[0],
            branch_q_kvar=of_branches[1],
            branch_loss_kw=of_branches[2],
            loading_pct=loading_pct,
            load_on=load_on,
            served_kw=served_kw,
            served_kvar=served_kvar,
            curtailed_kw=masked(curtailed_kw, load_on),
            online=flow.online,
            p_kw=flow.p_kw,
            q_kvar=flow.q_kvar,
            setpoint_kw=masked(window.p_kw, flow.online),
            soc=conditions.storage.soc,
            import_kw=import_kw,
            loss_kw=loss_kw,
            events=(*changes, *self._news(troubles), *operations),
        )
        if pickups or self._regulators or flow.node_v_pu is not None:
            further = _of_pickups(pickups, self.state.events) | self._of_regulation(settled) | _by_phase(flow)
            self.state = structs.replace(self.state, **further)
        return self.state

    def _window(self, conditions: Conditions, dispatch: Dispatch) -> Window:
        units = self._plant.units
        hours = (dispatch.until_ms - conditions.time_ms) / HOUR_MS
        window = fleet.window(units, conditions, dispatch.p_kw, hours)
        if dispatch.untrimmed is None:
            return window
        fixed = dispatch.untrimmed & ~units.grid_forming
        # Wind and solar still back off on over-frequency, which is their droop.
        low_kw = np.where(fixed & ~units.is_renewable, window.p_kw, window.low_kw)
        return Window(window.p_kw, low_kw, np.where(fixed, window.p_kw, window.high_kw))

    def _regulate(
        self,
        regulators: Regulators,
        conditions: Conditions,
        dispatch: Dispatch,
        parts: Parts,
        connected: Connected,
        settle: Callable[[Positions], _Settled],
    ) -> tuple[_Settled, list[Event]]:
        """Let the taps and the capacitors act. The step's flows are those of its middle, which hold for most of it."""
        settled = settle(regulators.positions)

        def solve(positions: Positions) -> Flow:
            return self._power_flow.solve(parts, replace(settled.operation, positions=positions), connected.parts)

        if self.state is None:
            regulators.start(solve, conditions.time_ms)
            settled = settle(regulators.positions)
        at_middle, operations = regulators.advance(settled.flow, solve, conditions.time_ms, dispatch.until_ms)
        return settled if at_middle == settled.operation.positions else settle(at_middle), operations

    def _of_regulation(self, settled: _Settled) -> dict[str, Any]:
        """The fields of a `GridState` that only a feeder with moving taps or switched capacitors has."""
        regulators, positions = self._regulators, settled.operation.positions
        if regulators is None or positions is None:
            return {}
        regulation = RegulationState(positions, regulators.tap_operations, regulators.capacitor_operations)
        return {"regulation": regulation, "positions": regulators.positions}

    def _collapsed(self, settled: _Settled, allowed: Bools, connected: Connected, troubles: list[Event]) -> Bools:
        """Over buses. Each part that has no power flow is added to the `troubles`."""
        plant, parts = self._plant, settled.flow.parts
        collapsed = allowed & ~connected.parts
        for part, cause in settled.flow.failures.items():
            collapsed[part] = True
            members = parts.of_bus == part
            load_kw = settled.served_kw @ members[plant.loads.bus]
            reason = f"no power flow carries its {load_kw:.0f} kW, so it is de-energised: {cause}"
            troubles.append(Event("not_converged", wording.buses(plant.network, members), reason))
        return collapsed[parts.of_bus]

    def _drawn(self, settled: _Settled, load_on: Bools) -> tuple[Floats, Floats]:
        """The kW and the kvar that each load takes. On an unbalanced network they follow its voltage."""
        served_kw, served_kvar = masked(settled.served_kw, load_on), masked(settled.served_kvar, load_on)
        if settled.flow.node_v_pu is None:
            return served_kw, served_kvar
        bus, bus_count = self._plant.loads.bus, self._plant.network.bus_count
        size_kva = np.abs(served_kw) + np.abs(served_kvar)
        portion = share(size_kva, sum_by(bus, size_kva, bus_count)[bus])
        drawn_kva, rated_kva = settled.flow.drawn_kva, settled.operation.load_kva
        ratio = share(drawn_kva.real, rated_kva.real)
        return served_kw * ratio[bus], served_kvar + (drawn_kva.imag - rated_kva.imag)[bus] * portion

    def _pick_up(
        self,
        conditions: Conditions,
        dispatch: Dispatch,
        parts: Parts,
        window: Window,
        curtailed_kw: Floats,
        connected: Connected,
    ) -> list[TransientOutcome]:
        """Follow the islands that take on load, and disconnect what their transients drop."""
        previous, loads = self.state, self._plant.loads
        if not (self._dynamics and previous) or parts.all_on_grid:
            return []
        if not (conditions.events or any_of(connected.loads & ~previous.load_on)):
            return []
        served_kw, served_kvar = served(conditions.demand_kw, conditions.demand_kvar, connected.loads, curtailed_kw)
        blocks = np.ones(len(loads), np.int64)
        if dispatch.pickup_blocks is not None:
            blocks[loads.divisible] = np.maximum(dispatch.pickup_blocks[loads.divisible], 1)
        pickup = LoadPickup(self._plant, conditions, previous, window, served_kw + 1j * served_kvar)
        outcomes = pickup.resolve(self._dynamics, parts, connected.units, connected.loads, blocks)
        for outcome in outcomes:
            connected.loads &= ~outcome.dropped
            connected.units &= ~outcome.tripped
            if outcome.transient.collapsed:
                connected.parts[parts.of_bus[outcome.transient.buses]] = False
        return outcomes

    def _settle(
        self,
        conditions: Conditions,
        dispatch: Dispatch,
        parts: Parts,
        window: Window,
        curtailed_kw: Floats,
        connected: Connected,
        positions: Positions | None,
        measures: list[Event],
    ) -> _Settled:
        """Solve until protection has every island in balance, and add what it did to `measures`."""
        plant, previous = self._plant, self.state
        loss_kva = NO_LOSSES
        if previous and not parts.all_on_grid:
            loss_kva = previous.bus_loss_kw + 1j * previous.bus_loss_kvar
        demand = conditions.demand_kw, conditions.demand_kvar
        while True:
            served_kw, served_kvar, bus_kva = served_at_buses(plant, *demand, connected.loads, curtailed_kw)
            operation = Operation(
                bus_kva, connected.units, window, dispatch.q_kvar, dispatch.island_vm_pu, loss_kva, positions
            )
            flow = self._power_flow.solve(parts, operation, connected.parts)
            if parts.all_on_grid or not (taken := protect(plant, connected, flow, served_kw, served_kvar)):
                return _Settled(flow, operation, served_kw, served_kvar)
            measures += taken

    def _frequencies_hz(self, flow: Flow, island: Ints) -> dict[int, float]:
        """By island."""
        numbers = island[self._plant.units.bus[flow.equations.sources.references]].tolist()
        falls_pu = flow.solution.islands["fall_pu"].tolist()
        return {number: self._plant.frequency_hz * (1 - fall) for number, fall in zip(numbers, falls_pu, strict=True)}

    def _news(self, troubles: list[Event]) -> list[Event]:
        """The troubles that begin in this step, and the violations that end in it."""
        before = self._standing
        if not (before or troubles):
            return []
        self._standing = [(event.type, event.subject) for event in troubles]
        news = [event for event in troubles if (event.type, event.subject) not in before]
        for kind, subject in before:
            if kind == "limit_violation" and (kind, subject) not in self._standing:
                news.append(Event("limit_restored", subject, "back within the limit"))
        return news


def _by_phase(flow: Flow) -> dict[str, Any]:
    """The fields of a `GridState` that only an unbalanced network has."""
    if flow.node_v_pu is None:
        return {}
    phase_kva = flow.unit_phase_kva
    return {
        "node_v_pu": flow.node_v_pu.view(float),
        "max_vm_pu": flow.high_vm_pu + flow.equations.dead_as_nan,
        "unit_phase_kw": phase_kva.real,
        "unit_phase_kvar": phase_kva.imag,
    }


@in_place_kernel
def _limit_orders(
    controllable_kw: Floats, sheddable: Bools, running: Bools, curtailed_kw: Out, load_on: Out, online: Out
) -> None:
    """Only the controllable part of a load is curtailed, one with no breaker stays on, and a stopped unit stays off."""
    for load in range(len(load_on)):
        curtailed_kw[load] = min(max(curtailed_kw[load], 0.0), controllable_kw[load])
        load_on[load] |= not sheddable[load]
    for unit in range(len(online)):
        online[unit] &= running[unit]


@in_place_kernel
def _read(
    buses: Table,
    branches: Table,
    units: Table,
    vm_pu: Floats,
    dead_as_nan: Floats,
    served_kw: Floats,
    of_buses: Out,
    of_branches: Out,
) -> tuple[float, float]:
    """Fill in each bus's voltage and its kW and kvar of losses, and each branch's kW, kvar, loss and loading.

    Return the import and the total losses.
    """
    for row, bus in enumerate(buses):
        of_buses[0, row] = vm_pu[row] + dead_as_nan[row]
        of_buses[1, row] = bus.loss_kva.real
        of_buses[2, row] = bus.loss_kva.imag
    for row, branch in enumerate(branches):
        of_branches[0, row] = branch.sent_kva.real
        of_branches[1, row] = branch.sent_kva.imag
        of_branches[2, row] = branch.loss_kva.real
        of_branches[3, row] = branch.loading_pct
    surplus_kw = 0.0
    for unit in units:
        surplus_kw += unit.p_kw
    for kw in served_kw:
        surplus_kw -= kw
    import_kw = intake_kw(buses, units)
    return import_kw, import_kw + surplus_kw


def _of_pickups(pickups: list[TransientOutcome], later_events: tuple[Event, ...]) -> dict[str, Any]:
    """The fields of a `GridState` that tell of the transients of picking up load."""
    tripped = [pickup.tripped for pickup in pickups if pickup.tripped.any()]
    return {
        "events": (*(event for pickup in pickups for event in pickup.events), *later_events),
        "transients": tuple(pickup.transient for pickup in pickups),
        "tripped": np.logical_or.reduce(tripped) if tripped else None,
    }
