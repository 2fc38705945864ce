"""The least energy that any controller could have lost in a run's outages.

It is a linear programme with perfect foresight, from the charge that the run had as each outage began, and full tanks.
It keeps the faults, the ratings, the weather, and the need for a grid-forming unit. It relaxes all else: loads may be
served in part, switches move at once, and there are no losses, network limits, reserves, ramps, minimums, start times
or transients. So no controller can beat it, and none may be able to reach it.
"""

from dataclasses import dataclass

import numpy as np

from controllers.solvers.linear import Programme
from simulators.arrays import SLOT_MS, Bools, Floats, Ints, same, share, sum_by
from simulators.messages import Conditions
from simulators.network.devices import at_either_end
from simulators.network.fault_zones import parts_once_isolated
from simulators.plant import Stage
from simulators.state import Stateful, savable
from testbed.results.record import StepRecord
from testbed.scenario.case import Case

NO_SUPPLY, ON_GRID = -2, -1
# Capacitors are credited with what they give at this voltage.
HIGHEST_VM_PU = 1.2
# A longer outage is bounded in pieces, each of which may begin with full storage.
MOST_PERIODS = 1000


@savable
@dataclass(frozen=True, eq=False)
class Period:
    """Steps in which the same buses could be joined. Energies are summed over them, which only relaxes the bound."""

    slot: int
    island: Ints
    """For each bus: `NO_SUPPLY`, `ON_GRID`, or a label of the largest island that it could be in."""
    hours: float
    demand_kwh: Floats
    firm_kwh: Floats
    firm_kvarh: Floats
    available_kwh: Floats


class LossBound(Stateful):
    """Follows a run, and solves the programme as each outage ends."""

    STATE = ("_periods", "_stored_kwh", "_least_kwh", "_has_outages")

    def __init__(self, case: Case, from_full: bool = False) -> None:
        """With `from_full` every outage begins with full storage, so the bound holds for other controllers too."""
        self._plant, self._from_full = case.plant, from_full
        self._periods: list[Period] = []
        self._stored_kwh = np.zeros(len(case.plant.units))
        units = case.plant.units
        self._full_kwh = units.kwh * units.efficiency * (units.soc_max - units.soc_min)
        self._least_kwh = np.zeros(2)
        """Of critical load and of all load, in the outages that have ended."""
        self._has_outages = False
        self._islands: tuple[object, Ints | None] = None, None
        self._trips = [disturbance for disturbance in case.disturbances if disturbance.kind == "unit_trip"]
        network = case.plant.network
        charging_kvar = network.base_kva * network.branches.b_pu.clip(0).sum()
        self._capacitive_kvar = HIGHEST_VM_PU**2 * (charging_kvar - network.buses.shunt_kvar.clip(max=0).sum())
        # Refuelling is not followed, so with any the tanks count as bottomless.
        refuelled = any(disturbance.kind == "refuel" for disturbance in case.disturbances)
        self._fuel_l = np.full(len(case.plant.units), np.inf) if refuelled else case.plant.units.fuel_l

    def take(self, record: StepRecord) -> None:
        conditions = record.conditions
        if self._islands[0] is not conditions.status:
            self._islands = conditions.status, self._largest_islands(conditions)
        island = self._islands[1]
        if island is None and not self._periods:
            return
        if island is None or len(self._periods) >= MOST_PERIODS:
            self._least_kwh = self._least_kwh + self._solve()
            self._stored_kwh = self._full_kwh
            self._periods = []
        elif not self._periods and self._from_full:
            self._stored_kwh = self._full_kwh
        elif not self._periods:
            self._stored_kwh = conditions.storage.deliverable_kwh
        if island is not None:
            self._has_outages = True
            self._add(conditions, island, record.grid.hours)

    def summary(self) -> dict[str, float]:
        """Nothing for a run without an outage or a fault."""
        if not self._has_outages:
            return {}
        critical_kwh, all_kwh = (self._least_kwh + self._solve()).tolist()
        return {"least_critical_unserved_kwh": critical_kwh, "least_unserved_kwh": all_kwh}

    def _largest_islands(self, conditions: Conditions) -> Ints | None:
        """With every switch closed but those around a fault. None while nothing is out."""
        plant, status = self._plant, conditions.status
        network, out = plant.network, status.expected_back_ms > 0
        if not out.any() and len(network.substations.bus):
            return None
        closed = network.normally_closed | at_either_end(plant.devices.is_switch)
        closed[network.branch_count :] &= ~out[network.branch_count :]
        parts = parts_once_isolated(network, plant.devices, closed, status.faulted)
        formed = sum_by(parts.of_bus[plant.units.bus], plant.units.grid_forming, parts.count) > 0
        label = np.where(formed, np.arange(parts.count), NO_SUPPLY)
        label = np.where(parts.has_fault, NO_SUPPLY, np.where(parts.on_grid, ON_GRID, label))
        return label[parts.of_bus]

    def _add(self, conditions: Conditions, island: Ints, hours: float) -> None:
        units = self._plant.units
        firm_kw = conditions.demand_kw - conditions.controllable_kw
        firm_kvar = np.minimum(conditions.demand_kvar * share(firm_kw, conditions.demand_kw), conditions.demand_kvar)
        # A unit that the controllers or the frequency took out could have been kept in.
        available_kw = conditions.available_kw * ~self._tripped(conditions)
        energies = [kw * hours for kw in (conditions.demand_kw, firm_kw, firm_kvar, available_kw)]
        forming = sum_by(island[units.bus] - NO_SUPPLY, units.grid_forming * available_kw, island.max() - NO_SUPPLY + 1)
        island = np.where((island >= 0) & (forming[island - NO_SUPPLY] == 0), NO_SUPPLY, island)
        slot = conditions.time_ms // SLOT_MS
        if self._periods and self._periods[-1].slot == slot and same(self._periods[-1].island, island):
            last = self._periods.pop()
            hours += last.hours
            earlier = last.demand_kwh, last.firm_kwh, last.firm_kvarh, last.available_kwh
            energies = [before + kwh for before, kwh in zip(earlier, energies, strict=True)]
        self._periods.append(Period(slot, island, hours, *energies))

    def _tripped(self, conditions: Conditions) -> Bools:
        tripped = np.zeros(len(self._plant.units), bool)
        for trip in self._trips:
            if trip.at_ms <= conditions.time_ms < trip.at_ms + (trip.for_ms or np.inf):
                tripped[list(trip.rows)] = True
        return tripped

    def _solve(self) -> Floats:
        """The least critical energy lost, and the least of all. No one course need reach both."""
        if not self._periods:
            return np.zeros(2)
        loads = self._plant.loads
        critical = loads.stage == Stage.CRITICAL
        lost_kwh = sum(p.demand_kwh * (p.island[loads.bus] != ON_GRID) for p in self._periods)
        programme, served, saved_kwh = self._programme()
        solver, least_kwh = programme.loaded(presolve=False), []
        for column, counted in enumerate((critical, np.ones(len(loads), bool))):
            most_kwh = 0.0
            if saved_kwh[:, column].any():
                solver.set_costs(served, -saved_kwh[:, column])
                x = solver.optimum()
                # Should the solver fail, it is still a bound that all this load might have been served.
                most_kwh = float((np.ones(len(served)) if x is None else x[served]) @ saved_kwh[:, column])
            least_kwh.append(max(float(lost_kwh @ counted) - most_kwh, 0.0))
        return np.array(least_kwh).round(6)

    def _programme(self) -> tuple[Programme, Ints, Floats]:
        """With the variables of the share served of each group of loads, and the critical and total kWh of each."""
        units, lp = self._plant.units, Programme()
        stores, tanks = np.flatnonzero(units.is_storage), np.flatnonzero(np.isfinite(self._fuel_l))
        capacity_kwh = (units.kwh * units.efficiency * (units.soc_max - units.soc_min))[stores]
        held = lp.variables(stores.shape, 0, self._stored_kwh[stores], 0)
        fuel = lp.constraints(tanks.shape, -np.inf, self._fuel_l[tanks])
        served, saved_kwh = [np.zeros(0, np.int64)], [np.zeros((0, 2))]
        for period in self._periods:
            island = period.island[units.bus]
            supplied = island != NO_SUPPLY
            given = lp.variables(island.shape, 0, period.available_kwh * supplied, 0)
            taken = lp.variables(stores.shape, 0, (units.charge_kw * supplied)[stores] * period.hours, 0)
            after = lp.variables(stores.shape, 0, np.maximum(capacity_kwh, self._stored_kwh[stores]), 0)
            carried = lp.constraints(stores.shape, -np.inf, 0)
            for variables, factor in (
                (after, 1),
                (held, -1),
                (given[stores], 1),
                (taken, -(units.efficiency[stores] ** 2)),
            ):
                lp.add(carried, variables, factor)
            held = after
            lp.add(fuel, given[tanks], units.fuel_l_per_kwh[tanks])
            for label in np.unique(period.island[period.island >= 0]).tolist():
                demand_kwh, firm_kwh, firm_kvarh = self._groups(period, label)
                served.append(lp.variables(firm_kwh.shape, 0, 1, 0))
                saved_kwh.append(demand_kwh)
                real = lp.constraints((1,), -np.inf, 0)
                lp.add(real, served[-1], firm_kwh)
                lp.add(real, given[island == label], -1)
                lp.add(real, taken[island[stores] == label], 1)
                most_kvar = units.kvar @ ((island == label) & (period.available_kwh + (units.kw == 0) > 0))
                reactive = lp.constraints((1,), -np.inf, (most_kvar + self._capacitive_kvar) * period.hours)
                lp.add(reactive, served[-1], firm_kvarh)
        return lp, np.concatenate(served), np.vstack(saved_kwh)

    def _groups(self, period: Period, label: int) -> tuple[Floats, Floats, Floats]:
        """The island's loads in groups that are alike: their critical and total kWh, firm kWh and firm kvarh."""
        loads = self._plant.loads
        rows = np.flatnonzero((period.island[loads.bus] == label) & (period.demand_kwh > 0))
        demand_kwh = period.demand_kwh[rows]
        # Rounding down keeps it a bound.
        ratios = np.floor(
            np.c_[period.firm_kwh[rows], period.firm_kvarh[rows]] / demand_kwh[:, None] * [1e4, 50] + 1e-6
        )
        kinds, group = np.unique(
            np.c_[loads.stage[rows] == Stage.CRITICAL, ratios / [1e4, 50]], axis=0, return_inverse=True
        )
        total_kwh = sum_by(group.ravel(), demand_kwh, len(kinds))
        return np.c_[total_kwh * kinds[:, 0], total_kwh], total_kwh * kinds[:, 1], total_kwh * kinds[:, 2]
