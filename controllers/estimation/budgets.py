"""How much load an area can carry, with its losses, its reserve and its stored energy counted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from msgspec import Struct

from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from simulators.arrays import Bools, Floats, Ints, Phasors, any_of, clip, sum_by
from simulators.interface import Observation
from simulators.kernels import kernel
from simulators.network.model import Network
from simulators.network.topology import Parts

ROUNDING = 1e-6
# Between power flows, the losses are trusted to within this share.
LOSS_DOUBT = 0.1
# The last set-points differ a little from those that the power flow tried, and so do their losses.
LOSS_MARGIN = 1.02
# The loads that stay on may differ a little in power factor from all of them.
APPARENT_MARGIN = 0.005
# A capacitor gives more at a voltage above nominal.
CAPACITOR_MARGIN = 1.03


class Budget(Struct, frozen=True, eq=False):
    """A limit on an area's loads: the weights of those that stay on may add up to `total` at most."""

    weight: Floats
    total: float
    cause: str
    non_critical_total: float = np.inf
    """Loads that are not critical may stay on only while the sum is also within this."""


def firm_kw(snapshot: Snapshot, area: BalancingArea) -> Floats:
    """What each load still takes when its controllable part is curtailed."""
    return (snapshot.observation.demand_kw - snapshot.observation.controllable_kw)[area.loads]


def firm_kvar(observation: Observation, loads: Ints) -> Floats:
    """The reactive power of these loads when their controllable part is curtailed, which keeps the power factor."""
    return _firm_kvar(observation.demand_kw, observation.demand_kvar, observation.controllable_kw, loads)


@kernel
def _firm_kvar(demand_kw: Floats, demand_kvar: Floats, controllable_kw: Floats, loads: Ints) -> Floats:
    kvar = np.zeros(len(loads))
    for place, load in enumerate(loads):
        controllable = controllable_kw[load] / demand_kw[load] if demand_kw[load] else 0.0
        kvar[place] = demand_kvar[load] * (1 - controllable)
    return kvar


def supply_budgets(snapshot: Snapshot, area: BalancingArea, loss_kva: complex) -> list[Budget]:
    """The area's limits on real and reactive power. On the grid there is one only if imports are capped."""
    settings, units = snapshot.settings, snapshot.plant.units
    observation, capability = snapshot.observation, snapshot.capability
    if area.on_grid:
        if settings.exchange.max_import_kw == np.inf:
            return []
        total_kw = settings.exchange.max_import_kw + area.of_units(capability.high_kw) - loss_kva.real
        return [Budget(firm_kw(snapshot, area), total_kw, "the import limit and the units")]

    loss_kva *= LOSS_MARGIN
    total_kw = area.of_units(capability.island_high_kw) - loss_kva.real
    non_critical_kw = np.inf
    if ration := snapshot.rations.get(area.index):
        charging_kw = area.of_units(capability.low_kw * units.is_storage)
        storage_kw = max(ration.before_shedding_kw(snapshot.span_ms), charging_kw)
        others_kw = total_kw - area.of_units(capability.island_high_kw * units.is_storage)
        non_critical_kw = min(others_kw + storage_kw, ration.fuelled_kw)
    real = Budget(firm_kw(snapshot, area), total_kw / (1 + settings.reserve), "real power", non_critical_kw)

    weight_kvar = firm_kvar(observation, area.loads)
    budgets = [real, Budget(weight_kvar, area.of_units(units.kvar) - loss_kva.imag, "reactive power")]
    if units.has_kva_limits and any_of(np.isfinite(units.given_kva[area.units])):
        budgets.append(_apparent_budget(snapshot, area, real.weight + 1j * weight_kvar, loss_kva))
    return budgets


def _apparent_budget(snapshot: Snapshot, area: BalancingArea, load_kva: Phasors, loss_kva: complex) -> Budget:
    """The limit on P and Q together, as its tangent at the power factor of the area's whole load."""
    units = snapshot.plant.units
    angle = np.clip(abs(np.angle(load_kva.sum() + loss_kva)), 0, np.pi / 2)
    kva, kvar = units.kva[area.units], units.kvar[area.units]
    high_kw = clip(snapshot.capability.island_high_kw[area.units], 0, kva)
    # Each unit's furthest point that way lies on its circle, or at a corner where its kW or kvar rating cuts that.
    p_kw = np.minimum(np.maximum(kva * np.cos(angle), np.sqrt(np.maximum(kva**2 - kvar**2, 0))), high_kw)
    q_kvar = np.minimum(np.sqrt(kva**2 - p_kw**2), kvar)
    along = np.exp(-1j * angle * np.sign(load_kva.imag.sum() + loss_kva.imag))
    supply_kva = float(p_kw.sum() * np.cos(angle) + q_kvar.sum() * np.sin(angle))
    total_kva = supply_kva / (1 + APPARENT_MARGIN) - (loss_kva * along).real
    return Budget((load_kva * along).real, total_kva, "apparent power")


def minimum_loads(snapshot: Snapshot, area: BalancingArea) -> list[Budget]:
    """The load that an island needs, to take its generators' minimum output and its capacitors' reactive power.

    Each is a budget whose weights and total are negative.
    """
    if area.on_grid:
        return []
    observation, found = snapshot.observation, []
    least_kw = area.of_units(snapshot.capability.island_low_kw)
    if least_kw > 0:
        found.append(Budget(-observation.demand_kw[area.loads], -least_kw, "the generators' minimum output"))
    given_kvar = capacitive_kvar(snapshot.plant.network, snapshot.topology.pieces) @ area.buses
    least_kvar = float(given_kvar) * CAPACITOR_MARGIN - area.of_units(snapshot.plant.units.kvar)
    if least_kvar > 0:
        found.append(Budget(-firm_kvar(observation, area.loads), -least_kvar, "the capacitors"))
    return found


@lru_cache(maxsize=64)
def capacitive_kvar(network: Network, parts: Parts) -> Floats:
    """What capacitors and closed lines give at each bus, at nominal voltage."""
    branches = network.branches
    charging_kvar = network.base_kva * branches.b_pu * parts.closed[: network.branch_count]
    return sum_by(branches.from_bus, charging_kvar, network.bus_count) - network.buses.shunt_kvar


def excess(budget: Budget, on: Bools, critical: Bools) -> float:
    """By how much the loads that are on exceed the budget; negative when there is room."""
    all_weight, non_critical_weight = _weights(budget.weight, on, critical)
    total = min(budget.total, budget.non_critical_total) if non_critical_weight > 0 else budget.total
    return float(all_weight - total - ROUNDING)


@kernel
def _weights(weight: Floats, on: Bools, critical: Bools) -> tuple[float, float]:
    """Of all the loads that are on, and of those among them that are not critical."""
    total = non_critical = 0.0
    for load in range(len(weight)):
        if on[load]:
            total += weight[load]
            non_critical += 0.0 if critical[load] else weight[load]
    return total, non_critical


@dataclass(frozen=True, eq=False)
class SheddingProblem:
    """The loads that could be shed in one island, and the limits that those left on must keep to."""

    stage: Ints
    cost: Floats
    """Of shedding each one: its kW × `cost_per_kw`."""
    budgets: tuple[Budget, ...]
    loads: Ints | None = None
    """Their rows in the plant."""
    minimums: tuple[Budget, ...] = ()
    """The load that must stay on, as `minimum_loads` gives it."""
    notes: list[str] = field(default_factory=list)
    """What the method wants the run's log to say."""


Select = Callable[[SheddingProblem], Bools]
"""Returns the loads to keep."""
