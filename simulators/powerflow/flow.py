"""One AC power flow over all live parts. The upstream grid balances its parts; each island balances itself."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from msgspec import Struct

from simulators.arrays import Bools, Floats, Ints, Phasors, share, sum_by
from simulators.errors import InputError
from simulators.kernels import Out, in_place_kernel
from simulators.network.regulation import Positions
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.powerflow import unbalanced
from simulators.powerflow.by_bus import BusModel
from simulators.powerflow.by_conductor import ConductorModel
from simulators.powerflow.circuit import Circuit, NotConvergedError, circuit_of
from simulators.powerflow.compiled import rounds
from simulators.powerflow.compiled.records import FlowArrays
from simulators.powerflow.compiled.rounds import run_rounds
from simulators.powerflow.compiled.sparse import squared
from simulators.powerflow.droop import Window
from simulators.powerflow.equations import Equations
from simulators.powerflow.sensitivity import Sensitivity
from simulators.powerflow.sources import PartSources, find_sources
from simulators.powerflow.unbalanced import PhaseOutput

BALANCE_SHARE = 1e-8
MAX_ROUNDS = 100
KEPT_BUSES = 40_000
CAUSES = {
    rounds.DIVERGED: "Newton-Raphson found no solution",
    rounds.UNSETTLED: "the island's losses do not settle",
}


@dataclass(eq=False, slots=True)
class Operation:
    """What the power flow is asked to carry."""

    load_kva: Phasors
    """At each bus."""
    online: Bools
    window: Window
    q_kvar: Floats
    island_vm_pu: Floats
    loss_kva: Phasors
    """A first guess at each bus's losses, which saves islands a round or two."""
    positions: Positions | None = None
    """Of the taps and the switched capacitors. By default, those of the network's base case."""


class Flow(Struct, eq=False):
    plant: Plant
    parts: Parts
    equations: Equations
    solution: FlowArrays
    low_vm_pu: Floats
    high_vm_pu: Floats
    """Of each bus's lowest and highest conductor, phase to phase on a delta system."""
    online: Bools
    p_kw: Floats
    q_kvar: Floats
    failures: dict[int, str]
    """The parts that are de-energised because their flow did not converge, with the cause."""
    node_v_pu: Phasors | None = None
    """On an unbalanced network: each node against ground, and zero if it is dead."""
    phase_outputs: tuple[PhaseOutput, ...] = ()
    """Of the units that form its islands."""

    @property
    def live(self) -> Bools:
        """For each part."""
        return self.equations.sources.live

    @property
    def v_pu(self) -> Phasors:
        """At each bus. On an unbalanced network, that of its lowest conductor."""
        if energised := self.equations.energised:
            return energised.judged.extremes(self.solution.v_pu)[0]
        return self.solution.v_pu[self.equations.ordering.place[:-1]]

    @property
    def short_kva(self) -> Phasors:
        """For each part: what its units would have to give beyond their limits. Only zero is physical."""
        short_kva = np.zeros(self.parts.count, complex)
        short_kva[self.equations.sources.island_parts] = self.solution.islands["short_kva"]
        return short_kva

    @property
    def is_short(self) -> bool:
        """Whether any island is."""
        return any(self.solution.islands["short_kva"].tolist())

    @property
    def import_kw(self) -> float:
        return rounds.import_kw(self.solution.buses, self.solution.units)

    @property
    def branch_kva(self) -> Phasors:
        return self.solution.branches["sent_kva"]

    @property
    def branch_loss_kva(self) -> Phasors:
        return self.solution.branches["loss_kva"]

    @property
    def loading_pct(self) -> Floats:
        return self.solution.branches["loading_pct"]

    @property
    def bus_loss_kva(self) -> Phasors:
        return self.solution.buses["loss_kva"]

    @property
    def circuit(self) -> Circuit:
        """The balanced network, with its taps as the file has them."""
        return circuit_of(self.plant.network, self.parts)

    @property
    def drawn_kva(self) -> Phasors:
        """What each bus's load takes at the voltage that it has."""
        return self.solution.buses["drawn_kva"]

    @property
    def supplied(self) -> Bools:
        """The buses that are live on all their phases."""
        return self.equations.supplied

    @property
    def unit_phase_kva(self) -> Phasors:
        """What each unit gives on phases 1, 2 and 3."""
        phases = self.plant.units.phases
        phase_kva = phases * ((self.p_kw + 1j * self.q_kvar) / phases.sum(axis=1))[:, None]
        for output in self.phase_outputs:
            phase_kva[output.former.unit, phases[output.former.unit]] = output.kva
        return phase_kva

    @property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(self.equations, self.solution)


class PowerFlow:
    def __init__(
        self,
        plant: Plant,
        reference_solver: bool = False,
        reactive_limits: bool = True,
        balance_share: float = BALANCE_SHARE,
    ) -> None:
        self._plant, self._reference_solver = plant, reference_solver
        self._reactive_limits, self._balance_share = reactive_limits, balance_share
        self._any_holds_voltage = bool(plant.units.holds_voltage.any())
        is_balanced = plant.network.conductors is None
        if reference_solver and not is_balanced:
            raise InputError(
                f"{plant.network.name} is unbalanced, and pandapower solves only balanced networks here. "
                "Leave out `physics.solver`."
            )
        # What is kept of a state takes about a kilobyte for each bus.
        kept = min(max(KEPT_BUSES // plant.network.bus_count, 4), 64)
        self._sources = lru_cache(maxsize=kept)(self._find_sources)
        self._equations = lru_cache(maxsize=kept)(self._set_up)

    @cached_property
    def _model(self) -> BusModel | ConductorModel:
        return BusModel(self._plant) if self._plant.network.conductors is None else ConductorModel(self._plant)

    def solve(self, parts: Parts, operation: Operation, allowed: Bools | None = None) -> Flow:
        """Solve every part, or the `allowed` ones. One that does not converge is left de-energised."""
        try:
            return self._flow_of(*self._solve(parts, operation, b"" if allowed is None else allowed.tobytes()), {})
        except NotConvergedError:
            return self._part_by_part(parts, operation, ~parts.has_fault if allowed is None else allowed.copy())

    def _part_by_part(self, parts: Parts, operation: Operation, allowed: Bools) -> Flow:
        """One part may have no solution, or need the method that another does not survive."""
        failures, solved = {}, []
        for part in np.flatnonzero(allowed).tolist():
            try:
                solved.append(self._solve(parts, operation, (np.arange(parts.count) == part).tobytes()))
            except NotConvergedError as error:
                failures[part], allowed[part] = str(error), False
        equations = self._equations(parts, operation.online.tobytes(), allowed.tobytes(), operation.positions)
        return self._flow_of(equations, equations.joined(solved), failures)

    def _find_sources(self, parts: Parts, online_key: bytes, allowed_key: bytes) -> PartSources:
        allowed = np.frombuffer(allowed_key, bool) & ~parts.has_fault if allowed_key else ~parts.has_fault
        return find_sources(self._plant, parts, np.frombuffer(online_key, bool), allowed)

    def _set_up(self, parts: Parts, online_key: bytes, allowed_key: bytes, positions: Positions | None) -> Equations:
        return self._model.equations(self._sources(parts, online_key, allowed_key), positions)

    def _solve(self, parts: Parts, operation: Operation, allowed_key: bytes) -> tuple[Equations, FlowArrays]:
        equations = self._equations(parts, operation.online.tobytes(), allowed_key, operation.positions)
        solution = self._settled(equations, operation)
        if isinstance(self._model, BusModel):
            return equations, solution

        def resolve(orders: dict[str, np.ndarray]) -> FlowArrays:
            return self._settled(equations, operation, orders)

        units, connections = self._plant.units, self._model.connections
        if self._any_holds_voltage:
            solution = unbalanced.hold_voltages(units, connections, equations, solution, resolve, self._reactive_limits)
        assert equations.energised
        if len(equations.energised.formers) > len(equations.sources.references):
            solution = unbalanced.hand_over(equations.energised.formers, solution, resolve)
        return equations, solution

    def _flow_of(self, equations: Equations, solution: FlowArrays, failures: dict[int, str]) -> Flow:
        sources, energised = equations.sources, equations.energised
        if energised:
            _, low_vm_pu, high_vm_pu = energised.judged.extremes(solution.v_pu)
        else:
            low_vm_pu = high_vm_pu = np.empty(len(equations.dead_as_nan))
            _find_magnitudes(solution.v_pu, equations.ordering.place, low_vm_pu)
        outputs = sources.online, solution.units["p_kw"].copy(), solution.units["q_kvar"].copy()
        flow = Flow(self._plant, sources.parts, equations, solution, low_vm_pu, high_vm_pu, *outputs, failures)
        if isinstance(self._model, ConductorModel):
            self._add_phases(flow, self._model.place_of_node)
        return flow

    def _add_phases(self, flow: Flow, place_of_node: Ints) -> None:
        solution, energised, sources = flow.solution, flow.equations.energised, flow.equations.sources
        assert energised
        flow.node_v_pu = solution.v_pu[place_of_node] * energised.is_live
        flow.phase_outputs = tuple(PhaseOutput.of(former, solution) for former in energised.formers)
        for output in flow.phase_outputs:
            # Its virtual reactance takes a little reactive power before it reaches the terminals.
            former = output.former
            is_reference = former.unit == sources.references[former.island]
            flow.q_kvar[former.unit] = (
                output.kva.imag.sum() - is_reference * solution.islands[former.island].missing_kva.imag
            )

    def _settled(
        self, equations: Equations, operation: Operation, orders: dict[str, np.ndarray] | None = None
    ) -> FlowArrays:
        """Current injection is faster. Newton-Raphson holds voltages, and gets closer to voltage collapse."""
        if self._reference_solver:
            return self._by_reference(equations, operation)
        for method in (rounds.CURRENT_INJECTION, rounds.NEWTON_RAPHSON)[equations.has_held_buses :]:
            solution = _posed(equations, operation)
            if orders:
                for name, column in orders.items():
                    solution.units[name] = column
            end = self._run_rounds(equations, solution, method, 0, MAX_ROUNDS)
            if end == rounds.SETTLED:
                return solution
            if end == rounds.UNSETTLED:
                break
        raise NotConvergedError(CAUSES[end])

    def _run_rounds(self, equations: Equations, solution: FlowArrays, method: int, first: int, last: int) -> int:
        criteria = self._reactive_limits, self._balance_share, equations.mismatch_kva
        return run_rounds(equations.ordering.pattern, equations.problem, solution, *criteria, method, first, last)

    def _by_reference(self, equations: Equations, operation: Operation) -> FlowArrays:
        """The same rounds, with pandapower's voltages."""
        from simulators.powerflow import reference  # pandapower takes seconds to import

        assert isinstance(self._model, BusModel)
        circuit = self._model.circuit(equations.sources.parts, operation.positions)
        solution = _posed(equations, operation)
        for number in range(MAX_ROUNDS + 1):
            if self._run_rounds(equations, solution, rounds.GIVEN, number, number) == rounds.SETTLED:
                return solution
            reference.write_voltages(circuit, solution)
        raise NotConvergedError(CAUSES[rounds.UNSETTLED])


def _posed(equations: Equations, operation: Operation) -> FlowArrays:
    solution = equations.blank()
    units, window = solution.units, operation.window
    solution.buses["load_kva"] = operation.load_kva
    units["setpoint_kw"] = window.p_kw
    units["setpoint_kvar"] = operation.q_kvar
    if len(solution.islands):
        solution.buses["guess_kva"] = operation.loss_kva
        units["low_kw"] = window.low_kw
        units["high_kw"] = window.high_kw
        units["island_vm_pu"] = operation.island_vm_pu
    return solution


@in_place_kernel
def _find_magnitudes(v_pu: Phasors, place: Ints, vm_pu: Out) -> None:
    """At each bus, whose node is at its `place`."""
    for bus in range(len(vm_pu)):
        vm_pu[bus] = np.sqrt(squared(v_pu[place[bus]]))


def served(demand_kw: Floats, demand_kvar: Floats, load_on: Bools, curtailed_kw: Floats) -> tuple[Floats, Floats]:
    """Each load's real and reactive power. Curtailment keeps the power factor."""
    kept = load_on * (1 - share(curtailed_kw, demand_kw))
    return (demand_kw - curtailed_kw) * load_on, demand_kvar * kept


def at_buses(plant: Plant, kw: Floats, kvar: Floats) -> Phasors:
    count = plant.network.bus_count
    return sum_by(plant.loads.bus, kw, count) + 1j * sum_by(plant.loads.bus, kvar, count)


def served_at_buses(
    plant: Plant, demand_kw: Floats, demand_kvar: Floats, load_on: Bools, curtailed_kw: Floats
) -> tuple[Floats, Floats, Phasors]:
    """`served` and `at_buses` in one pass."""
    found = np.zeros(len(load_on)), np.zeros(len(load_on)), np.zeros(plant.network.bus_count, complex)
    _serve(plant.loads.bus, demand_kw, demand_kvar, load_on, curtailed_kw, *found)
    return found


@in_place_kernel
def _serve(
    bus: Ints,
    demand_kw: Floats,
    demand_kvar: Floats,
    load_on: Bools,
    curtailed_kw: Floats,
    served_kw: Out,
    served_kvar: Out,
    bus_kva: Out,
) -> None:
    for load in range(len(bus)):
        if load_on[load]:
            kept = 1 - curtailed_kw[load] / demand_kw[load] if demand_kw[load] else 1.0
            served_kw[load] = demand_kw[load] - curtailed_kw[load]
            served_kvar[load] = demand_kvar[load] * kept
            bus_kva[bus[load]] += complex(served_kw[load], served_kvar[load])
