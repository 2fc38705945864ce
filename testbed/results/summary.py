"""The summary of a run, integrated over every step as it goes by."""

from typing import Any

import numpy as np

from simulators.arrays import Bools, Floats, Ints
from simulators.kernels import Out, kernel
from simulators.plant import Stage
from simulators.profiles.profile import ProfileSimulator
from simulators.state import Stateful
from simulators.violations import LOADING_SLACK_PCT, VOLTAGE_SLACK_PU, extremes
from testbed.results.assumptions import assumed_perfect
from testbed.results.interruptions import Interruptions
from testbed.results.overrulings import OverrulingTotals
from testbed.results.record import StepRecord
from testbed.results.regulation import RegulationTotals
from testbed.scenario.case import Case

INTEGRALS = (
    "demand_kwh", "served_kwh", "curtailed_kwh", "unserved_kwh", "critical_unserved_kwh", "loss_kwh", "import_kwh",
    "export_kwh", "renewable_curtailed_kwh", "boundary_kwh", "energy_cost", "hours_outside_limits",
    "generator_kwh", "storage_kwh", "wind_kwh", "solar_kwh", "fixed_kwh",
)  # fmt: skip
OPERATIONS = ("switch_open", "switch_close")
COLLAPSES = ("collapse", "not_converged")
KINDS = ("generator", "storage", "wind", "solar", "fixed")


class RunSummary(Stateful):
    STATE = (
        "_steps",
        "_integrals",
        "_min_vm_pu",
        "_max_vm_pu",
        "_operations",
        "_nadir_hz",
        "_collapses",
        "_starts",
        "_low_fault_currents",
        "_rounds",
        "_fall_backs",
        "_overrulings",
        "_regulation",
        "interruptions",
    )

    def __init__(self, case: Case) -> None:
        self._case, self._critical = case, case.plant.loads.stage == Stage.CRITICAL
        self._kind = np.array([KINDS.index(kind) if kind in KINDS else -1 for kind in case.plant.units.kind], np.int64)
        self._ends = np.array([case.plant.network.branches.from_bus, case.plant.network.branches.to_bus])
        tariff = case.tariff
        self._import_prices = ProfileSimulator(tariff.price_per_kwh, tariff.start_clock_ms, width=1, horizon_ms=0)
        self._export_prices = ProfileSimulator(tariff.export_price_per_kwh, tariff.start_clock_ms, 1, horizon_ms=0)
        self._steps, self._operations, self._integrals = 0, 0, np.zeros(len(INTEGRALS))
        self._collapses, self._starts, self._low_fault_currents = 0, 0, 0
        self._rounds = 0
        self._fall_backs = 0
        self._min_vm_pu: float | None = None
        self._max_vm_pu: float | None = None
        self._nadir_hz: float | None = None
        self._overrulings = OverrulingTotals()
        self._regulation = RegulationTotals(case.plant)
        self.interruptions = Interruptions(case.plant.loads)

    def take(self, record: StepRecord) -> None:
        grid, conditions, hours = record.grid, record.conditions, record.grid.hours
        lowest_pu, highest_pu, most_pct = extremes(grid.vm_pu, grid.highest_vm_pu, grid.loading_pct)
        limits = self._case.scenario.limits
        outside = (
            lowest_pu < limits.min_vm_pu - VOLTAGE_SLACK_PU
            or highest_pu > limits.max_vm_pu + VOLTAGE_SLACK_PU
            or most_pct > limits.loading_pct + LOADING_SLACK_PCT
        )
        self._steps += 1
        self._integrate(record, outside)
        self._regulation.take(grid)
        self._overrulings.take(record.dispatch, hours)
        self.interruptions.take(grid.load_on, conditions.demand_kw, hours)
        for event in record.events:
            self._operations += event.type in OPERATIONS
            self._collapses += event.type in COLLAPSES
            self._low_fault_currents += event.type == "low_fault_current"
        self._starts = conditions.status.starts
        if trading := record.dispatch.trading:
            self._rounds, self._fall_backs = trading.rounds, trading.fall_backs
        if lowest_pu < np.inf:
            self._min_vm_pu = min(lowest_pu, self._min_vm_pu or np.inf)
            self._max_vm_pu = max(highest_pu, self._max_vm_pu or 0)
        if grid.frequency_hz or conditions.transients:
            nadirs_hz = [*grid.frequency_hz.values(), *(transient.nadir_hz for transient in conditions.transients)]
            self._nadir_hz = min(*nadirs_hz, self._nadir_hz or np.inf)

    def _integrate(self, record: StepRecord, is_outside_limits: bool) -> None:
        """Add a step to the `INTEGRALS`."""
        grid, conditions = record.grid, record.conditions
        prices = self._import_prices if grid.import_kw > 0 else self._export_prices
        block = prices.block(grid.time_ms)
        cost_per_h = grid.import_kw * block.actual.item(block.row(grid.time_ms), 0)
        cost_per_h += self._case.plant.units.running_cost_per_h(grid.p_kw, grid.online)
        loads = self._critical, grid.load_on, conditions.demand_kw, grid.served_kw, grid.curtailed_kw
        units = self._kind, self._case.plant.units.is_renewable, grid.online, conditions.available_kw, grid.p_kw
        branches = self._ends, record.dispatch.microgrid, grid.branch_p_kw
        feeder = grid.loss_kw, grid.import_kw, cost_per_h, float(is_outside_limits)
        _add_step(self._integrals, grid.hours, *loads, *units, *branches, *feeder)

    def summary(self) -> dict[str, Any]:
        return {
            "steps": self._steps,
            **dict(zip(INTEGRALS, self._integrals.tolist(), strict=True)),
            "interruption_cost": self.interruptions.cost,
            "min_vm_pu": self._min_vm_pu,
            "max_vm_pu": self._max_vm_pu,
            "nadir_hz": self._nadir_hz,
            "switch_operations": self._operations,
            "collapses": self._collapses,
            "starts": self._starts,
            "low_fault_currents": self._low_fault_currents,
            "negotiation_rounds": self._rounds,
            "fall_backs": self._fall_backs,
            **(self._overrulings.totals if self._case.scenario.control.controller else {}),
            **self._regulation.totals,
            "assumed_perfect": assumed_perfect(self._case),
        }


@kernel
def _add_step(
    integrals: Out,
    hours: float,
    critical: Bools,
    on: Bools,
    demand_kw: Floats,
    served_kw: Floats,
    curtailed_kw: Floats,
    kind: Ints,
    is_renewable: Bools,
    online: Bools,
    available_kw: Floats,
    p_kw: Floats,
    ends: Ints,
    microgrid: Ints,
    branch_p_kw: Floats,
    loss_kw: float,
    import_kw: float,
    cost_per_h: float,
    outside_share: float,
) -> None:
    """`kind` is a place in `KINDS` or -1, and `ends` has each branch's buses."""
    unserved_kw = critical_unserved_kw = unused_kw = crossing_kw = 0.0
    for load in range(len(on)):
        if not on[load]:
            unserved_kw += demand_kw[load]
            critical_unserved_kw += demand_kw[load] * critical[load]
    rates = np.zeros(len(integrals))
    by_kind_kw = rates[-len(KINDS) :]
    for unit in range(len(p_kw)):
        if kind[unit] >= 0:
            by_kind_kw[kind[unit]] += p_kw[unit]
        if is_renewable[unit] and online[unit]:
            unused_kw += available_kw[unit] - p_kw[unit]
    for branch in range(len(branch_p_kw)):
        if microgrid[ends[0, branch]] != microgrid[ends[1, branch]]:
            crossing_kw += abs(branch_p_kw[branch])
    of_loads = demand_kw.sum(), served_kw.sum(), curtailed_kw.sum(), unserved_kw, critical_unserved_kw
    of_feeder = loss_kw, import_kw, max(-import_kw, 0.0), unused_kw, crossing_kw, cost_per_h, outside_share
    for place, rate in enumerate(of_loads + of_feeder):
        rates[place] = rate
    for place in range(len(rates)):
        integrals[place] += rates[place] * hours
