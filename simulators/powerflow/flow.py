"""One AC power flow over all live parts. The upstream grid balances its parts; each island balances itself."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simulators.arrays import Bools, Floats, Ints, Phasors, clip, share, sum_by
from simulators.network.topology import Parts
from simulators.plant import Plant
from simulators.powerflow import fast
from simulators.powerflow.circuit import Circuit, NotConvergedError, Regulated, circuit_of
from simulators.powerflow.droop import droop, share_real_power
from simulators.signals import Window

Solver = Callable[[Circuit, Ints, Phasors, Phasors, Regulated | None], Phasors]

# An island balances when its losses are known to a watt, or to this share of its load.
BALANCE_KVA = 1e-3
BALANCE_SHARE = 1e-8
MAX_ROUNDS = 60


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


@dataclass(eq=False, slots=True)
class Flow:
    circuit: Circuit
    live: Bools
    """For each part."""
    slack: Ints
    v_pu: Phasors
    online: Bools
    p_kw: Floats
    q_kvar: Floats
    fall_pu: Floats
    """For each part: how far its frequency lies below nominal."""
    short_kva: Phasors
    """For each part: what its units would have to give beyond their limits. Only zero is physical."""
    import_kw: float
    branch_kva: Phasors
    branch_loss_kva: Phasors
    bus_loss_kva: Phasors
    loading_pct: Floats
    failures: dict[int, str]
    """The parts that are dark because their flow did not converge, with the cause."""


@dataclass(frozen=True, eq=False)
class _Island:
    part: int
    units: Ints
    reference: int


class PowerFlow:
    def __init__(
        self,
        plant: Plant,
        reference_solver: bool = False,
        reactive_limits: bool = True,
        balance_share: float = BALANCE_SHARE,
    ) -> None:
        self._plant, self._reactive_limits, self._balance_share = plant, reactive_limits, balance_share
        units = plant.units
        self._regulating = bool(units.holds_voltage.any())
        self._solver: Solver = fast.solve
        if reference_solver:
            from simulators.powerflow import reference  # pandapower takes seconds to import

            self._solver = reference.solve
        self._gain_kw = units.grid_forming * units.kw / units.droop
        substations = plant.network.substations
        self._substation_pu = substations.vm_pu * np.exp(1j * substations.va_rad)
        self._sources = lru_cache(maxsize=32)(self._find_sources)

    def solve(self, parts: Parts, operation: Operation, allowed: Bools | None = None) -> Flow:
        """Solve every part, or the `allowed` ones. One that does not converge is left dark."""
        allowed = ~parts.has_fault if allowed is None else allowed & ~parts.has_fault
        try:
            return self._solve(parts, operation, allowed, {})
        except NotConvergedError:
            failures = {}
            for part in np.flatnonzero(allowed).tolist():
                try:
                    self._solve(parts, operation, np.arange(parts.count) == part, {})
                except NotConvergedError as error:
                    failures[part], allowed[part] = str(error), False
            return self._solve(parts, operation, allowed, failures)

    def _find_sources(self, parts: Parts, online_key: bytes, allowed_key: bytes) -> tuple[Bools, Bools, list[_Island]]:
        """The live parts, the substations that feed them, and the islands among them."""
        units, network = self._plant.units, self._plant.network
        online, allowed = np.frombuffer(online_key, bool), np.frombuffer(allowed_key, bool)
        part_of_unit = parts.of_bus[units.bus]
        formed = np.zeros(parts.count, bool)
        formed[part_of_unit[online & units.grid_forming]] = True
        islands = []
        for part in np.flatnonzero(formed & allowed & ~parts.on_grid).tolist():
            members = np.flatnonzero(online & (part_of_unit == part))
            rank = np.lexsort((-units.kw[members], ~units.grid_forming[members], ~units.holds_voltage[members]))
            islands.append(_Island(part, members, int(members[rank[0]])))
        feeding = parts.closed[network.branch_count :] & allowed[parts.of_bus[network.substations.bus]]
        return allowed & (parts.on_grid | formed), feeding, islands

    def _solve(self, parts: Parts, operation: Operation, allowed: Bools, failures: dict[int, str]) -> Flow:
        network, units = self._plant.network, self._plant.units
        circuit, count = circuit_of(network, parts), network.bus_count
        live, feeding, islands = self._sources(parts, operation.online.tobytes(), allowed.tobytes())
        online = operation.online & live[parts.of_bus[units.bus]]
        p_kw, q_kvar = operation.window.p_kw * online, clip(operation.q_kvar, -units.kvar, units.kvar) * online
        substations, substation_pu = network.substations.bus[feeding], self._substation_pu[feeding]
        slack, slack_pu = substations, substation_pu
        fall_pu, short_kva = np.zeros(parts.count), np.zeros(parts.count, complex)
        island_parts, references = [i.part for i in islands], np.array([i.reference for i in islands], np.int64)
        if islands:
            need_kva = _sum_by_part(parts, operation.load_kva + operation.loss_kva)[island_parts]
            tolerance_kva = BALANCE_KVA + self._balance_share * np.abs(need_kva)

        for _ in range(MAX_ROUNDS):
            if islands:
                for island, need in zip(islands, need_kva.tolist(), strict=True):
                    fall_pu[island.part] = self._share(island, need, operation, p_kw, q_kvar)
                held_pu = np.where(units.holds_voltage, units.vm_pu, operation.island_vm_pu)[references]
                slack, slack_pu = np.append(substations, units.bus[references]), np.append(substation_pu, held_pu)
            holding = online & units.holds_voltage if self._regulating else None
            if holding is not None:
                holding &= ~np.isin(units.bus, substations)
                q_kvar[holding] = 0
            injection_kva = sum_by(units.bus, p_kw, count) + 1j * sum_by(units.bus, q_kvar, count) - operation.load_kva
            if not len(slack):
                v_pu = extra_kva = np.zeros(count, complex)
                break
            v_pu = self._solver(circuit, slack, slack_pu, injection_kva, self._regulated(holding, slack))
            extra_kva = circuit.injections_kva(v_pu) - injection_kva
            if holding is not None:
                extra_kva = extra_kva - 1j * self._take_regulation(holding, extra_kva.imag, q_kvar)
            if not islands:
                break
            missing_kva = extra_kva[slack[len(substations) :]]
            supplied_kva = np.array([complex(p_kw[i.units].sum(), q_kvar[i.units].sum()) for i in islands])
            change_kva, need_kva = supplied_kva + missing_kva - need_kva, supplied_kva + missing_kva
            if holding is not None and self._pass_reference_on(islands, references, missing_kva.imag, holding, q_kvar):
                continue
            if (np.abs(change_kva) <= tolerance_kva).all():
                beyond = [np.where(abs(x) > 2 * tolerance_kva, x, 0) for x in (missing_kva.real, missing_kva.imag)]
                short_kva[island_parts] = beyond[0] + 1j * beyond[1]
                break
        else:
            raise NotConvergedError("the island's losses do not settle")

        import_kw = float(extra_kva.real[substations].sum())
        return Flow(
            circuit, live, slack, v_pu, online, p_kw, q_kvar, fall_pu, short_kva, import_kw,
            *_branch_flows(circuit, v_pu), failures,
        )  # fmt: skip

    def _share(self, island: _Island, need_kva: complex, operation: Operation, p_kw: Floats, q_kvar: Floats) -> float:
        """Write the island's outputs into `p_kw` and `q_kvar`, and return its fall in frequency."""
        units, rows, window = self._plant.units, island.units, operation.window
        setpoint_kw, kvar = window.p_kw[rows], units.kvar[rows]
        p_kw[rows], fall_pu = share_real_power(
            need_kva.real,
            setpoint_kw,
            self._gain_kw[rows],
            window.low_kw[rows],
            window.high_kw[rows],
            setpoint_kw * units.is_renewable[rows],
        )
        q_kvar[rows], _ = droop(need_kva.imag, clip(operation.q_kvar[rows], -kvar, kvar), kvar, -kvar, kvar)
        return fall_pu

    def _regulated(self, holding: Bools | None, slack: Ints) -> Regulated | None:
        if holding is None:
            return None
        units = self._plant.units
        rows = np.flatnonzero(holding & ~np.isin(units.bus, slack))
        if not len(rows):
            return None
        bus, first, group = np.unique(units.bus[rows], return_index=True, return_inverse=True)
        limit_kvar = sum_by(group, units.kvar[rows], len(bus)) if self._reactive_limits else np.full(len(bus), np.inf)
        return Regulated(bus, units.vm_pu[rows[first]], limit_kvar)

    def _take_regulation(self, holding: Bools, extra_kvar: Floats, q_kvar: Floats) -> Floats:
        """Book the reactive power that held each voltage to the units there, and return it by bus."""
        units, count = self._plant.units, len(extra_kvar)
        bus, kvar = units.bus[holding], units.kvar[holding]
        taken_kvar = extra_kvar[bus] * share(kvar, sum_by(bus, kvar, count)[bus])
        q_kvar[holding] = clip(taken_kvar, -kvar, kvar) if self._reactive_limits else taken_kvar
        return sum_by(bus, q_kvar[holding], count)

    def _pass_reference_on(
        self, islands: list[_Island], references: Ints, missing_kvar: Floats, holding: Bools, q_kvar: Floats
    ) -> bool:
        """A reference cannot let its voltage go, so one out of reactive power hands over to a unit with room."""
        room_kvar = (self._plant.units.kvar - np.abs(q_kvar)) * holding
        passed = False
        for row, island in enumerate(islands):
            best = island.units[room_kvar[island.units].argmax()]
            if abs(missing_kvar[row]) > BALANCE_KVA and room_kvar[references[row]] == 0 and room_kvar[best] > 1:
                references[row], passed = best, True
        return passed


def _sum_by_part(parts: Parts, kva: Phasors) -> Phasors:
    return sum_by(parts.of_bus, kva.real, parts.count) + 1j * sum_by(parts.of_bus, kva.imag, parts.count)


def _branch_flows(circuit: Circuit, v_pu: Phasors) -> tuple[Phasors, Phasors, Phasors, Floats]:
    """Power into each branch, its loss, the losses booked to each bus, and each branch's loading."""
    network, branches = circuit.network, circuit.network.branches
    i_from, i_to = circuit.currents_pu(v_pu)
    sent_kva = v_pu[branches.from_bus] * i_from.conj() * network.base_kva
    loss_kva = sent_kva + v_pu[branches.to_bus] * i_to.conj() * network.base_kva
    bus_loss_kva = (v_pu * (v_pu * circuit.y_shunt).conj()) * network.base_kva
    np.add.at(bus_loss_kva, circuit.loss_bus, loss_kva)
    loading_pct = np.maximum(np.abs(i_from), np.abs(i_to)) * (100 * network.base_kva) / branches.rating_kva
    return sent_kva, loss_kva, bus_loss_kva, loading_pct
