"""The least-cost programme of an area: unit commitment and energy over a horizon, solved by HiGHS.

Microgrids are the nodes of a transport network, and the losses are a load that is given. On the grid its cost is the
bill that the run reports. Where supply falls short, critical load comes first over the whole horizon.
"""

from dataclasses import dataclass

import numpy as np

from controllers.dispatch import economic
from controllers.estimation.snapshot import Snapshot
from controllers.estimation.topology import BalancingArea
from controllers.scheduling.horizon import Horizon, critical_share, firm_share
from controllers.solvers.linear import Programme
from simulators.arrays import HOUR_MS, Bools, Floats, Ints, share, sum_by
from simulators.plant import Units

# Costs of a kWh, scaled so that the dearest energy costs `DEAREST`. Those above it rank what must give way,
CRITICAL_UNSERVED, DUMPED, UNSERVED, CURTAILED, UNCHARGED, DEAREST = 1e5, 3e4, 1e4, 3e3, 1e3, 1e2
# and those below it only break ties.
SPILLED, BOUNDARY_FLOW, THROUGHPUT, STORED_AN_HOUR = 1e-1, 1e-3, 1e-4, 4e-5
# An island charges early, since it may lose a unit. Of two loads that it cannot both serve, it serves the earlier.
STORED_AN_HOUR_IN_ISLAND = 1e-2
LATER_DISCOUNT_AN_HOUR = 1e-4
# Agents agree on prices only to a few per cent, so theirs is larger. It nears this share, with this time constant.
TRADED_DISCOUNT, TRADED_DISCOUNT_H = 0.5, 12.0
# So is their cost of spilling wind or sun.
TRADED_SPILLED = 1.0
# In an island a start or a stop counts as this many hours of the generator's rating at the dearest price. A later one
# counts for less, so a generator runs until the battery is full, and rests until it is low.
CHANGE_H = 0.25
CHANGE_DISCOUNT_AN_HOUR = 0.1
# The search among whole numbers is bounded in nodes and not in time, so that runs repeat.
NODES, GAP = 60, 1e-3
# Beyond so many choices of on or off for generators, the later ones may be fractions.
MOST_COMMITMENTS = 400
# So may an island's after this time, since it is planned again long before then.
ISLAND_COMMITMENT_MS = 3 * HOUR_MS
NEGLIGIBLE_KW = 1e-4


@dataclass(frozen=True, eq=False)
class Reserve:
    """The energy that some stores should be able to deliver at the end of each period."""

    stores: Bools
    kwh: Floats


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where a microgrid trades with the others. `EnergyProgramme.set_terms` gives the quantity and the prices."""

    dearest_per_kwh: float
    """The highest price that any of them asks. It scales the costs of all alike."""
    blocks_kw: Floats
    """The blocks by which it may take more than was agreed, and less, which are negative."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Arrays have a row for each period, and most a column for each unit."""

    p_kw: Floats
    running: Bools
    deliverable_kwh: Floats
    """At the end of each period."""
    import_kw: Floats
    shed_kw: Floats
    curtailed_kw: Floats


def can_stop(units: Units) -> Bools:
    """The generators that are worth stopping: those that cannot idle, or that cost money as they do."""
    return units.is_generator & ((units.min_kw > 0) | (units.cost_per_h > 0))


def least_cost(
    snapshot: Snapshot, area: BalancingArea, horizon: Horizon, loss_kw: Floats, reserves: list[Reserve]
) -> Solution:
    """The best plan over the horizon. `loss_kw` has a row for each period, and a column for each zone."""
    one_way = at_negative_prices(area, horizon)
    while True:
        programme = EnergyProgramme(snapshot, area, horizon, loss_kw, reserves, one_way)
        x = programme.solver.whole(NODES, GAP) if len(programme.solver.integers) else None
        if x is None:
            # Where the search finds no whole numbers within its nodes, the fractions are rounded.
            x = programme.solver.relaxed()
        if not (programme.both_ways(x) & ~one_way).any():
            return programme.solution(x)
        one_way = np.ones(len(horizon), bool)


def at_negative_prices(area: BalancingArea, horizon: Horizon) -> Bools:
    """The periods in which it would pay to burn energy, by charging a store while it discharges."""
    return (np.minimum(horizon.price_per_kwh, horizon.export_price_per_kwh) < 0) & area.on_grid


def dearest_per_kwh(snapshot: Snapshot, area: BalancingArea, horizon: Horizon) -> float:
    """The highest price that the area's energy can have, from its units or from the grid."""
    units = snapshot.plant.units
    hourly_per_kwh = share(units.cost_per_h, units.kw)
    marginal_per_kwh = np.abs(units.cost_per_kwh) + 2 * units.cost_per_kw2h * units.kw + hourly_per_kwh
    prices = np.abs([horizon.price_per_kwh, horizon.export_price_per_kwh]) * area.on_grid
    return float(max(prices.max(), marginal_per_kwh[usable_units(snapshot, area)].max(initial=0), 1e-6))


def usable_units(snapshot: Snapshot, area: BalancingArea) -> Bools:
    """The units that a plan counts on. On the grid a tripped one keeps its schedule, to have one when it returns."""
    units = snapshot.plant.units
    in_service = snapshot.observation.status.in_service | area.on_grid
    return area.buses[units.bus] & in_service & (units.kw > 0)


def _classes(rows: Ints, *traits: np.ndarray) -> tuple[Ints, Ints]:
    """Group the units that are alike but for their size. Return one row of each group, and each unit's group."""
    table = np.array(traits, float).T[rows].round(6)
    keys = list(map(tuple, table.tolist()))
    number = {key: place for place, key in enumerate(sorted(set(keys)))}
    first = [keys.index(key) for key in number]
    return rows[first], np.array([number[key] for key in keys], np.int64)


class EnergyProgramme:
    """Each method adds one kind of resource to the balance of the nodes. Variables have a row for each period.

    It reads nothing of the units and loads outside its area. With a `boundary` the area is one zone, which trades
    there and not with the grid. In the periods `one_way`, no store may both charge and discharge.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        area: BalancingArea,
        horizon: Horizon,
        loss_kw: Floats,
        reserves: list[Reserve],
        one_way: Bools,
        boundary: Boundary | None = None,
    ) -> None:
        self._snapshot, self._area, self._horizon = snapshot, area, horizon
        self._units = units = snapshot.plant.units
        self._lp = Programme()
        self._is_trading = boundary is not None
        self._hours = horizon.hours[:, None]
        node_of_zone = np.full(snapshot.topology.zone_count, -1)
        node_of_zone[area.zones] = np.arange(len(area.zones))
        self._node_of_bus = node_of_zone[snapshot.topology.zone_of_bus]
        self._node = self._node_of_bus[units.bus]
        self._usable = usable_units(snapshot, area)
        self._scale = DEAREST / (boundary.dearest_per_kwh if boundary else dearest_per_kwh(snapshot, area, horizon))

        self._load_at_node = self._node_of_bus[snapshot.plant.loads.bus, None] == np.arange(len(area.zones))
        self._demand_kw = self._at_nodes(np.ones(len(snapshot.plant.loads)))
        self._load_kw = self._demand_kw + loss_kw
        self._balance = self._lp.constraints(self._load_kw.shape, self._load_kw, self._load_kw)
        self._shed, self._curtailed = self._add_loads()
        if len(area.zones) > 1:
            self._add_transfers()
        # A generator that cannot ramp down in time must not make the programme infeasible.
        self._lp.add(self._balance, self._lp.variables(self._balance.shape, 0, np.inf, DUMPED * self._hours), -1)
        self._exchange = self._lp.variables((len(horizon), 0), 0, 0, 0)
        """What comes in from outside the area is these variables times `_inward`."""
        self._inward = np.zeros(0)
        if boundary:
            self._exchange, self._inward = self._add_boundary(boundary), np.sign(boundary.blocks_kw)
        elif area.on_grid:
            self._exchange, self._inward = self._add_grid(), np.array([1.0, -1.0])
        self._renewables = self._add_renewables()
        self._generators = self._add_generators()
        self._storage = self._add_storage(reserves, one_way)
        self.solver = self._lp.loaded()

    def set_terms(self, agreed_kw: Floats, block_cost: Floats) -> None:
        """At the boundary it takes `agreed_kw`, and any of the blocks at these scaled costs of a kWh taken."""
        self.solver.set_totals(self._balance, self._load_kw - agreed_kw[:, None])
        self.solver.set_costs(self._exchange, block_cost * self._inward * self._hours)

    def exchange_kw(self, x: Floats) -> Floats:
        """What comes in from the grid at this point of the programme, or at the boundary beyond what was agreed."""
        return x[self._exchange] @ self._inward

    @property
    def commitments(self) -> Ints:
        """The variables that say whether each generator runs."""
        *_, on = self._generators
        return on

    def both_ways(self, x: Floats) -> Bools:
        """The periods in which a store both charges and discharges."""
        _, _, discharge, charge, _ = self._storage
        return np.minimum(x[discharge], x[charge]).max(axis=1, initial=0) > NEGLIGIBLE_KW

    def solution(self, x: Floats) -> Solution:
        """What each unit does at this point of the programme."""
        horizon, units = self._horizon, self._units
        renewables, renewable_class, renewable_output = self._renewables
        generators, generator_class, generator_output, on = self._generators
        stores, store_class, discharge, charge, energy = self._storage
        p_kw = np.zeros((len(horizon), len(units)))
        p_kw[:, renewables] = _split(x[renewable_output], renewable_class, horizon.available_kw[:, renewables])
        p_kw[:, generators] = _split(x[generator_output], generator_class, units.kw[generators])
        p_kw[:, stores] = _split(x[discharge] - x[charge], store_class, units.kw[stores])
        running = np.zeros(p_kw.shape, bool)
        running[:, generators] = x[on][:, generator_class] > 0.5
        deliverable_kwh = np.zeros(p_kw.shape)
        deliverable_kwh[:, stores] = _split(x[energy], store_class, units.kw[stores])
        shed_kw = x[self._shed].sum(axis=1)
        curtailed_kw = x[self._curtailed].sum(axis=1)
        return Solution(p_kw, running, deliverable_kwh, self.exchange_kw(x), shed_kw, curtailed_kw)

    def _at_nodes(self, of_load: Floats) -> Floats:
        """The given share of each load's demand, summed at each node."""
        return self._horizon.demand_kw @ (of_load[:, None] * self._load_at_node)

    def _add_loads(self) -> tuple[Ints, Ints]:
        """What is shed, and what is curtailed. Each takes its share of the losses with it."""
        lp, shape = self._lp, self._balance.shape
        if self._area.on_grid and self._snapshot.settings.exchange.max_import_kw == np.inf:
            nothing = lp.variables((shape[0], 0), 0, 0, 0)
            return nothing, nothing
        firm, critical = firm_share(self._snapshot), critical_share(self._snapshot)
        with_losses = share(self._load_kw, self._demand_kw)
        ahead_h = self._hours.cumsum(axis=0)
        hours = self._hours * (1 - LATER_DISCOUNT_AN_HOUR * ahead_h)
        if self._is_trading:
            hours = self._hours * (1 + TRADED_DISCOUNT * np.expm1(-ahead_h / TRADED_DISCOUNT_H))
        dropped = []
        for of_load, cost in ((critical, CRITICAL_UNSERVED), (firm - critical, UNSERVED), (1 - firm, CURTAILED)):
            dropped.append(lp.variables(shape, 0, self._at_nodes(of_load) * with_losses, cost * hours))
            lp.add(self._balance, dropped[-1], 1)
        # Losses remain at a node without load, and nothing may be there to cover them.
        lp.add(self._balance, lp.variables(shape, 0, self._load_kw * (with_losses == 0), CRITICAL_UNSERVED * hours), 1)
        return np.hstack(dropped[:2]), dropped[2]

    def _add_transfers(self) -> None:
        """Between neighbouring microgrids. Of plans that cost the same, the one with the least transfer wins."""
        lp, branches = self._lp, self._snapshot.plant.network.branches
        ends = np.sort(np.c_[self._node_of_bus[branches.from_bus], self._node_of_bus[branches.to_bus]], axis=1)
        joins = self._snapshot.topology.pieces.closed[: len(ends)] & (ends[:, 0] >= 0) & (ends[:, 0] < ends[:, 1])
        links = np.array(sorted(set(map(tuple, ends[joins].tolist()))), np.int64).reshape(-1, 2)
        for sender, receiver in (links.T, links.T[::-1]):
            transfer = lp.variables((len(self._horizon), len(links)), 0, np.inf, BOUNDARY_FLOW * self._hours)
            lp.add(self._balance[:, sender], transfer, -1)
            lp.add(self._balance[:, receiver], transfer, 1)

    def _add_boundary(self, boundary: Boundary) -> Ints:
        blocks = self._lp.variables((len(self._horizon), len(boundary.blocks_kw)), 0, np.abs(boundary.blocks_kw), 0)
        self._lp.add(self._balance, blocks, np.sign(boundary.blocks_kw))
        return blocks

    def _add_grid(self) -> Ints:
        """The import and the export, a column each. They are net of all substations, as on the bill."""
        lp, horizon, network = self._lp, self._horizon, self._snapshot.plant.network
        limits = self._snapshot.settings.exchange
        feeding = self._snapshot.topology.pieces.closed[network.branch_count :]
        fed = np.unique(self._node_of_bus[network.substations.bus[feeding]])
        # A microgrid that plans alone may reach the grid only through its neighbours.
        fed = fed[fed >= 0] if len(self._area.zones) > 1 else np.zeros(1, np.int64)
        load_kw = self._load_kw.sum(axis=1)
        most_import_kw = np.minimum(load_kw + self._units.charge_kw[self._usable].sum(), limits.max_import_kw)
        most_export_kw = np.minimum(self._units.kw[self._usable].sum() - np.minimum(load_kw, 0), limits.max_export_kw)
        most_kw = np.maximum(np.c_[most_import_kw, most_export_kw], 0)
        prices = np.c_[horizon.price_per_kwh, -horizon.export_price_per_kwh] * self._scale
        exchange = lp.variables(most_kw.shape, 0, most_kw, (prices + THROUGHPUT) * self._hours)
        netted = lp.constraints((len(horizon), 1), 0, 0)
        lp.add(netted, exchange, [-1, 1])
        for sign in (1, -1):
            at_substation = lp.variables((len(horizon), len(fed)), 0, np.inf, THROUGHPUT * self._hours)
            lp.add(self._balance[:, fed], at_substation, sign)
            lp.add(netted, at_substation, sign)
        # Where selling pays more than buying costs, doing both at once would look like a profit.
        inverted = horizon.export_price_per_kwh > horizon.price_per_kwh
        self._either(exchange[inverted, 0], most_kw[inverted, 0], exchange[inverted, 1], most_kw[inverted, 1])
        return exchange

    def _either(self, one: Ints, one_most: Floats, other: Ints, other_most: Floats) -> None:
        """Let only one of each pair of variables be above zero."""
        lp = self._lp
        first = lp.variables(one.shape, 0, 1, 0, integer=True)
        caps_one = lp.constraints(one.shape, -np.inf, 0)
        lp.add(caps_one, one, 1)
        lp.add(caps_one, first, -one_most)
        caps_other = lp.constraints(one.shape, -np.inf, other_most)
        lp.add(caps_other, other, 1)
        lp.add(caps_other, first, other_most)

    def _add_renewables(self) -> tuple[Ints, Ints, Ints]:
        units = self._units
        rows = np.flatnonzero(self._usable & units.is_renewable)
        # A fixed source gives way to a limit, and not to a price.
        is_fixed = units.of_kind("fixed")
        first, group = _classes(rows, self._node, units.cost_per_kwh, is_fixed)
        available_kw = self._horizon.available_kw[:, rows] @ (group[:, None] == np.arange(len(first)))
        spilled = TRADED_SPILLED if self._is_trading else SPILLED
        cost = np.where(is_fixed[first], -2 * DEAREST, units.cost_per_kwh[first] * self._scale - spilled)
        if not self._area.on_grid:
            cost = np.minimum(cost, -spilled)
        output = self._lp.variables(available_kw.shape, 0, available_kw, cost * self._hours)
        self._lp.add(self._balance[:, self._node[first]], output, 1)
        return rows, group, output

    def _add_generators(self) -> tuple[Ints, Ints, Ints, Ints]:
        lp, units = self._lp, self._units
        rows = np.flatnonzero(self._usable & units.is_generator)
        ramp_per_h = np.minimum(60 * share(units.ramp_kw_per_min, units.kw + 1e-9), 1e6)
        alone = can_stop(units) | units.is_curved | units.has_tank
        first, group = _classes(rows, self._node, units.cost_per_kwh, ramp_per_h, alone * np.arange(1, len(units) + 1))
        rated_kw = sum_by(group, units.kw[rows], len(first))
        shape = len(self._horizon), len(first)
        price = units.cost_per_kwh[first] * ~units.is_curved[first]
        output = lp.variables(shape, 0, rated_kw, price * self._scale * self._hours)
        lp.add(self._balance[:, self._node[first]], output, 1)

        cost_per_h = units.cost_per_h[first]
        for column in np.flatnonzero(units.is_curved[first]):
            cost_per_h[column] = self._add_cost_curve(output[:, [column]], first[column])
        on = self._add_commitment(first, output, cost_per_h)
        self._add_fuel(first, output, on)

        # A start or a stop is a step to or from the minimum, and the ramp binds what lies above that.
        ramp_kw = ramp_per_h[first] * rated_kw * self._hours[1:]
        periods, columns = np.nonzero(ramp_kw < rated_kw - units.min_kw[first])
        ramping = lp.constraints(periods.shape, -ramp_kw[periods, columns], ramp_kw[periods, columns])
        for later, sign in ((1, 1), (0, -1)):
            lp.add(ramping, output[periods + later, columns], sign)
            lp.add(ramping, on[periods + later, columns], -sign * units.min_kw[first][columns])
        return rows, group, output, on

    def _add_cost_curve(self, output: Ints, unit: int) -> float:
        """Price a generator's output along its curve. Return what an hour online costs besides."""
        lp, units = self._lp, self._units
        widths_kw, prices = economic.segments(units.curves, unit, units.kw[unit])
        made_of = lp.constraints(output.shape, 0, 0)
        lp.add(made_of, output, -1)
        lp.add(made_of, lp.variables((len(output), len(prices)), 0, widths_kw, prices * self._scale * self._hours), 1)
        at_minimum = units.curves.of(unit).per_h(units.min_kw[[unit]])
        return float(at_minimum[0] - prices[0] * units.min_kw[unit])

    def _add_commitment(self, first: Ints, output: Ints, cost_per_h: Floats) -> Ints:
        """Whether each generator runs. One that never stops has this fixed at 1."""
        lp, units, edges_ms = self._lp, self._units, self._horizon.edges_ms
        observation = self._snapshot.observation
        stoppable = can_stop(units)[first]
        going = (observation.status.running | observation.status.starting)[first]
        # A run begins with its generators as they are wanted, and not with a cold start.
        wait_ms = 1000 * units.start_s[first] * ~going * (observation.telemetry is not None)
        ready = edges_ms[1:, None] - edges_ms[0] > wait_ms
        whole = stoppable & (np.arange(len(output))[:, None] < MOST_COMMITMENTS / max(stoppable.sum(), 1))
        if not self._area.on_grid:
            whole &= edges_ms[:-1, None] < edges_ms[0] + ISLAND_COMMITMENT_MS
        on = lp.variables(output.shape, ~stoppable, ready | ~stoppable, cost_per_h * self._scale * self._hours, whole)

        if not stoppable.any():
            return on

        first, output, switched = first[stoppable], output[:, stoppable], on[:, stoppable]
        for limit_kw, low, high in ((units.min_kw, 0, np.inf), (units.kw, -np.inf, 0)):
            within = lp.constraints(output.shape, low, high)
            lp.add(within, output, 1)
            lp.add(within, switched, -limit_kw[first])
        change_cost = units.kw[first] * BOUNDARY_FLOW
        if not self._area.on_grid:
            ahead_h = (edges_ms[:-1, None] - edges_ms[0]) / HOUR_MS
            change_cost = units.kw[first] * (CHANGE_H * DEAREST) / (1 + CHANGE_DISCOUNT_AN_HOUR * ahead_h)
        was_on = np.outer(np.arange(len(output)) == 0, going[stoppable])
        changes = lp.constraints(output.shape, was_on, was_on)
        lp.add(changes, switched, 1)
        lp.add(changes[1:], switched[:-1], -1)
        for sign in (1, -1):
            lp.add(changes, lp.variables(output.shape, 0, 1, change_cost), sign)
        return on

    def _add_fuel(self, first: Ints, output: Ints, on: Ints) -> None:
        """An island cannot count on being refuelled. On the grid a tank only limits the present plan."""
        units = self._units
        tanks = units.has_tank[first]
        burnt = self._lp.constraints((int(tanks.sum()),), -np.inf, self._snapshot.observation.fuel_l[first[tanks]])
        self._lp.add(burnt, output[:, tanks], units.fuel_l_per_kwh[first[tanks]] * self._hours)
        # One that never stops burns this whatever the plan, until its tank is dry.
        self._lp.add(burnt, on[:, tanks], (units.fuel_l_per_h * can_stop(units))[first[tanks]] * self._hours)

    def _add_storage(self, reserves: list[Reserve], one_way: Bools) -> tuple[Ints, Ints, Ints, Ints, Ints]:
        """Its energy is what it could deliver, so charging adds the power times the efficiency of the round trip."""
        lp, units, on_grid = self._lp, self._units, self._area.on_grid
        rows = np.flatnonzero(self._usable & units.is_storage)
        if not len(rows):
            nothing = lp.variables((len(self._horizon), 0), 0, 0, 0)
            return rows, rows, nothing, nothing, nothing
        capacity_kwh = (units.soc_max - units.soc_min) * units.kwh * units.efficiency
        planned_kwh = (units.soc - units.soc_min) * units.kwh * units.efficiency
        stored_kwh = np.minimum(self._snapshot.observation.storage.deliverable_kwh, capacity_kwh)
        per_kw = [share(values, units.kw) for values in (capacity_kwh, planned_kwh, units.charge_kw)]
        first, group = _classes(rows, self._node, units.efficiency, share(stored_kwh, capacity_kwh).round(1), *per_kw)

        def total(values: Floats) -> Floats:
            return sum_by(group, values[rows], len(first))

        shape = len(self._horizon), len(first)
        discharge = lp.variables(shape, 0, total(units.kw), THROUGHPUT * self._hours)
        charge = lp.variables(shape, 0, total(units.charge_kw), THROUGHPUT * self._hours)
        worth = STORED_AN_HOUR if on_grid else STORED_AN_HOUR_IN_ISLAND
        energy = lp.variables(shape, 0, total(capacity_kwh), -worth * self._hours)
        lp.add(self._balance[:, self._node[first]], discharge, 1)
        lp.add(self._balance[:, self._node[first]], charge, -1)
        self._either(discharge[one_way], total(units.kw), charge[one_way], total(units.charge_kw))

        opening_kwh = np.outer(np.arange(shape[0]) == 0, total(stored_kwh))
        carried = lp.constraints(shape, opening_kwh, opening_kwh)
        lp.add(carried, energy, 1)
        lp.add(carried[1:], energy[:-1], -1)
        lp.add(carried, discharge, self._hours)
        lp.add(carried, charge, -self._hours * units.efficiency[first] ** 2)

        # Storage ends as the run began, so that its charge is not spent for free. An island also keeps what it has.
        closing_kwh = total(planned_kwh if on_grid else np.maximum(planned_kwh, stored_kwh))
        closing = lp.constraints(closing_kwh.shape, closing_kwh, np.inf)
        lp.add(closing, energy[-1], 1)
        lp.add(closing, lp.variables(closing_kwh.shape, 0, np.inf, UNCHARGED), 1)
        for reserve in reserves:
            kept = lp.constraints((shape[0], 1), reserve.kwh[:, None], np.inf)
            lp.add(kept, energy[:, reserve.stores[first]], 1)
            lp.add(kept, lp.variables(kept.shape, 0, np.inf, UNCHARGED * self._hours), 1)
        return rows, group, discharge, charge, energy


def _split(of_group: Floats, group: Ints, size: Floats) -> Floats:
    """Share each group's figure among its units, in proportion to their size."""
    if not len(group):
        return of_group
    size = np.broadcast_to(size, (len(of_group), len(group)))
    group_size = size @ (group[:, None] == np.arange(of_group.shape[1]))
    return share(of_group, group_size)[:, group] * size
