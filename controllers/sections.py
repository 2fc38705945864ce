"""The feeder as sections between switches, and a MILP over them that picks which to feed."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from controllers.appraisal import Appraiser
from controllers.linear import Programme
from controllers.switching import Options
from simulators.arrays import Bools, Floats, sum_by
from simulators.network.model import Network
from simulators.network.topology import components
from simulators.plant import Stage

NODES = 200


def on_loop(network: Network, closed: Bools, tie: int) -> Bools:
    """The closed switches on the shortest loop that the tie would make."""
    from_node, to_node = network.switch_ends
    size = network.bus_count + 1
    graph = coo_array((np.ones(closed.sum()), (from_node[closed], to_node[closed])), shape=(size, size))
    parent = breadth_first_order(graph.tocsr(), from_node[tie], directed=False)[1]
    on_path, node = np.zeros(size, bool), to_node[tie]
    while node >= 0:
        on_path[node], node = True, parent[node]
    return closed & on_path[from_node] & on_path[to_node]


def best_without_network(appraiser: Appraiser, options: Options) -> Iterator[Bools]:
    """The best states if only supply mattered, now and over the look-ahead. They seed the search on large feeders."""
    for high_kw in (appraiser.now_kw, appraiser.later_kw)[: 1 + (appraiser.now_kw != appraiser.later_kw).any()]:
        if (closed := _solve(appraiser, options, high_kw)) is not None:
            yield closed


def _solve(appraiser: Appraiser, options: Options, high_kw: Floats) -> Bools | None:
    plant, network = appraiser.plant, appraiser.plant.network
    from_node, to_node = network.switch_ends
    # What the grid reaches as planned needs no choice, so it is one section with the grid.
    planned = appraiser.parts(options.planned)
    fed = np.append(planned.on_grid[planned.of_bus], True)
    solid = options.planned & (~options.free | fed[from_node])
    section = components(network.bus_count + 1, from_node[solid], to_node[solid])
    count, switches = int(section.max()) + 1, np.flatnonzero(options.free & (section[from_node] != section[to_node]))
    ends = section[from_node[switches]], section[to_node[switches]]
    is_grid, of_unit, of_load = np.arange(count) == section[-1], section[plant.units.bus], section[plant.loads.bus]
    most_kw, rows = appraiser.firm_kw.sum() + 1, np.flatnonzero(appraiser.cost > 0)

    lp = Programme()
    sound = ~np.isin(np.arange(count), section[from_node[options.planned & appraiser.status.faulted]])
    live = lp.variables((count,), is_grid, sound, 0, integer=True)
    closed = lp.variables(switches.shape, 0, 1, 0, integer=True)
    served = lp.variables(rows.shape, 0, 1, 0)
    with_section = lp.constraints(rows.shape, np.where(plant.loads.sheddable[rows], -1, 0), 0)
    lp.add(with_section, served, 1)
    lp.add(with_section, live[of_load[rows]], -1)
    for one, other in (ends, ends[::-1]):
        alike = lp.constraints(switches.shape, -np.inf, 1)
        lp.add(alike, np.array([closed, live[one], live[other]]), np.array([[1], [1], [-1]]))
    # Two flows along the closed switches: power, and a token that only the grid and grid-forming units can give.
    forms = (sum_by(of_unit, plant.units.grid_forming & appraiser.status.in_service, count) > 0) | is_grid
    power, token = lp.constraints((count,), 0, np.inf), lp.constraints((count,), 0, np.inf)
    lp.add(power, live, (sum_by(of_unit, high_kw, count) + most_kw * is_grid) / most_kw)
    lp.add(power[of_load[rows]], served, -appraiser.firm_kw[rows] / most_kw)
    lp.add(token, live, forms - 1 / count)
    for balance in (power, token):
        flow = lp.variables(switches.shape, -1, 1, 0)
        lp.add(balance[np.array(ends)], flow, np.array([[-1], [1]]))
        for sign in (1, -1):
            lp.add(lp.constraints(switches.shape, 0, np.inf), np.array([closed, flow]), np.array([[1], [sign]]))

    x = None
    for stage in reversed(Stage):
        value = appraiser.cost[rows] * (plant.loads.stage[rows] == stage) * ~is_grid[of_load[rows]]
        if value.any():
            value /= value.sum()
            if (x := lp.minimise((served, -value), NODES)) is None:
                return None
            lp.add(lp.constraints((1,), value @ x[served] - 1e-6, np.inf), served, value)
    fewest = lp.minimise((closed, np.where(options.planned[switches], -1.0, 1.0)), NODES)
    if (x := x if fewest is None else fewest) is None:
        return None
    state = options.planned.copy()
    state[switches] = x[closed] > 0.5
    return state
