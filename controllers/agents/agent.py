"""A microgrid's agent. It plans from its own units, loads and forecasts, and from what it is quoted."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from controllers.agents.messages import OpeningBid, Quote, Terms
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from controllers.scheduling import plans, programme, reserves
from controllers.scheduling.horizon import Horizon, horizon_of
from controllers.scheduling.plans import Timetable
from controllers.scheduling.programme import Boundary, EnergyProgramme, Reserve, Solution
from controllers.settings import ExchangeLimits
from simulators.arrays import HOUR_MS, Bools, Floats

# The quadratic penalty of ADMM is linear between these departures from the target, as shares of the agent's size.
BREAKS = np.array([0, 0.002, 0.008, 0.03, 0.1, 0.3, 1, 3])
_WIDTHS = np.append(np.diff(BREAKS)[:-1], np.inf)
_MIDDLES = (BREAKS[:-1] + BREAKS[1:]) / 2
# The search for whole numbers ends at this gap.
COMMITMENT_GAP = 0.01
# A generator that cycles runs until it is this far ahead of its fractional hours, and rests until it falls behind.
CYCLE_LEAD_H = 0.5


def trading_periods(slots: Horizon, timetable: Timetable) -> Horizon:
    """The slots, merged by the clock and the tariff alone, so that all agents have the same periods."""
    return slots.merged(timetable.fine_until_ms, np.zeros(len(slots)), HOUR_MS)


class Agent:
    """It acts for one zone in one negotiation: `opening_bid`, then `accept`, then `bid` in each round."""

    def __init__(self, snapshot: Snapshot, pool: BalancingArea, zone: int, timetable: Timetable) -> None:
        plant = snapshot.plant
        buses = snapshot.topology.zone_of_bus == zone
        loads = pool.loads[buses[plant.loads.bus[pool.loads]]]
        units = pool.units[buses[plant.units.bus[pool.units]]]
        self._snapshot = snapshot
        self._area = area = BalancingArea(pool.index, pool.on_grid, buses, loads, units, np.array([zone]))
        self._horizon = trading_periods(horizon_of(snapshot, area, timetable.end_ms, timetable.period_ms), timetable)
        self._loss_share = plans.measured_loss_share(snapshot, area)
        self._loss_kw = self._horizon.demand_kw.sum(axis=1, keepdims=True) * self._loss_share
        self._stores = plant.units.is_storage & buses[plant.units.bus]
        self.reserves: list[Reserve] = []
        """What its storage keeps for an outage in the plan that it made last."""

    def opening_bid(self) -> OpeningBid:
        snapshot, area, horizon = self._snapshot, self._area, self._horizon
        units = snapshot.plant.units
        usable = programme.usable_units(snapshot, area)
        range_kw = float(units.kw[usable].sum())
        if not area.on_grid or snapshot.settings.exchange.max_import_kw < np.inf:
            range_kw += float(horizon.demand_kw.sum(axis=1).max())
        outage_need = None
        if area.on_grid and reserves.keeps_outage_reserve(snapshot.settings):
            slots = reserves.outage_slots(snapshot, area, int(horizon.edges_ms[-1]))
            outage_need = reserves.outage_need(snapshot, slots, area.buses, self._loss_share)
        may_burn = self._stores.any() and programme.at_negative_prices(area, horizon).any()
        capacity_kwh = (units.soc_max - units.soc_min) * units.kwh * units.efficiency
        return OpeningBid(
            idle_kw=plans.net_load_kw(snapshot, horizon) + self._loss_kw[:, 0],
            range_kw=range_kw,
            dearest_per_kwh=programme.dearest_per_kwh(snapshot, area, horizon),
            commits=bool(may_burn or (usable & programme.can_stop(units)).any()),
            outage_need=outage_need,
            storable_kwh=float(capacity_kwh[self._stores].sum()),
        )

    def accept(self, terms: Terms) -> None:
        """Draw up its programme."""
        area, horizon = self._area, self._horizon
        self.reserves = [] if terms.reserve_kwh is None else [Reserve(self._stores, terms.reserve_kwh)]
        self._fractions: Floats | None = None
        """How far each generator ran before any choice was made whole."""
        self._departures_kw = np.append(_MIDDLES, -_MIDDLES) * terms.size_kw
        boundary = Boundary(terms.dearest_per_kwh, np.append(_WIDTHS, -_WIDTHS) * terms.size_kw)
        one_way = programme.at_negative_prices(area, horizon)
        self._programme = EnergyProgramme(
            self._snapshot, area, horizon, self._loss_kw, self.reserves, one_way, boundary
        )

    def bid(self, quote: Quote) -> Floats:
        """What it would take in each period, in kW: the x-update of ADMM."""
        block_cost = quote.price[:, None] + quote.penalty[:, None] * self._departures_kw
        self._programme.set_terms(quote.target_kw, block_cost)
        if quote.commit is not None:
            self._commit(quote.commit)
        elif quote.cycle:
            self._cycle()
        self._x = self._programme.solver.relaxed()
        return quote.target_kw + self._programme.exchange_kw(self._x)

    def _commit(self, periods: Bools) -> None:
        solver = self._programme.solver
        if self._fractions is None:
            self._fractions = self._x[self._programme.commitments]
        kept = self._programme.commitments[~periods]
        solver.release(np.setdiff1d(solver.integers, kept))
        x = solver.whole(programme.NODES, COMMITMENT_GAP)
        if x is not None:
            solver.fix(solver.integers, x[solver.integers].round())

    def _cycle(self) -> None:
        """Round the fractions so that their running sum is kept, which suits a neighbour that has storage."""
        if self._fractions is None:
            return
        running = np.zeros(self._fractions.shape)
        run_h = self._fractions * self._horizon.hours[:, None]
        to_come_h = run_h.sum(axis=0) - run_h.cumsum(axis=0)
        behind_h, on = np.zeros((2, len(running.T)))
        for period, (fraction, hours) in enumerate(zip(self._fractions, self._horizon.hours, strict=True)):
            behind_h += fraction * hours
            # A lead is wasted unless there are hours left to rest in.
            lead_h = np.minimum(CYCLE_LEAD_H, to_come_h[period])
            is_due = behind_h > hours / 10 - lead_h * on
            on = running[period] = (fraction > 0.99) | (is_due & (fraction > 0.01))
            behind_h -= on * hours
        solver, choices = self._programme.solver, self._programme.commitments
        is_whole = np.isin(choices, solver.integers)
        solver.fix(choices[is_whole], running[is_whole])

    def asking_price(self) -> float:
        """For the whole of the plan behind its last bid, in the units of a quote times kWh."""
        return float(self._programme.solver.first_cost @ self._x)

    def sign(self) -> None:
        """Take the plan behind its last bid as agreed, unless it signs again."""
        self._signed_x = self._x

    def solution(self) -> Solution:
        """The plan that it has signed. It goes to its own units, and not to the other agents."""
        return self._programme.solution(self._signed_x)

    def alone(self, limits: ExchangeLimits) -> Solution:
        """A plan that counts on no neighbour: within these limits on the grid, and self-sufficient in an island."""
        snapshot, area, horizon = self._snapshot, self._area, self._horizon
        snapshot = structs.replace(snapshot, settings=replace(snapshot.settings, exchange=limits))
        self.reserves = plans.outage_reserves(snapshot, area, horizon, self._loss_share) if area.on_grid else []
        return programme.least_cost(snapshot, area, horizon, self._loss_kw, self.reserves)
