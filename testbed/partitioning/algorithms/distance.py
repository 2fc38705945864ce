"""Zhu's economic separation (section 2.3): the least resistance between buses and their source, within its capacity."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from controllers.boundaries.graph import Graph, Tree, sections
from simulators.arrays import Bools, Floats, Ints
from simulators.network.model import Network
from testbed.partitioning.algorithms import exact
from testbed.partitioning.algorithms.problem import Objective, Outcome, Problem


def resistance_distance(network: Network, sources: Ints) -> Floats:
    """A row for each bus and a column for each source bus: the least resistance of a path in pu (Zhu, eq. 19)."""
    graph = sections(network)
    branch_pu = np.maximum(network.branches.r_pu, 1e-15)
    # Parallel branches count as the best of them. The last place collects the open ones.
    edge_pu = np.full(graph.edge_count + 1, np.inf)
    np.minimum.at(edge_pu, graph.of_branch, branch_pu)
    return dijkstra(graph.adjacency(edge_pu[:-1]), indices=sources).T


def nearest_with_room(distance: Floats, hubs: Ints, spare_kw: Floats) -> Ints:
    """Each node in turn takes the nearest hub that has room (Zhu, section 2.3.2). Parts may be scattered."""
    room_kw = spare_kw[hubs]
    labels = np.full(len(distance), -1)
    labels[hubs] = np.arange(len(hubs))
    for node in np.flatnonzero(labels < 0):
        is_full = room_kw + spare_kw[node] < -1e-9
        # Rounded, so that equal sums of resistances tie, and the earlier hub wins.
        hub = np.lexsort((distance[node].round(12), is_full))[0]
        labels[node] = hub
        room_kw[hub] += spare_kw[node]
    return labels


class Distance(Objective):
    """The sum over buses of the distance to their part's hub (Zhu, eq. 18): the source that makes that sum least."""

    def __init__(self, graph: Graph, distance_pu: Floats, sources: Ints) -> None:
        self._graph = graph
        self._node = graph.of_bus[sources]
        self.hubs = np.array(list(dict.fromkeys(self._node.tolist())), np.int64)
        """The nodes with a source, in the sources' order."""
        reached = np.isfinite(distance_pu)
        farthest_pu = np.where(reached, distance_pu, 0).max(axis=1, initial=0)
        self.span = float(farthest_pu.sum()) or 1.0
        self._cost = graph.on_nodes(np.where(reached, distance_pu, self.span))

    def to_hubs(self) -> Floats:
        """For each node and hub, from the hub's nearest source."""
        return np.column_stack([self._cost[:, self._node == hub].min(axis=1) for hub in self.hubs])

    def cost(self, nodes: Ints) -> float:
        own = np.flatnonzero(self._positions(nodes) >= 0)
        if not len(own):
            return 0.0
        by_source = self._cost[nodes[:, None], own].sum(axis=0)
        return float(by_source.min())

    def split_costs(self, tree: Tree) -> Floats:
        position = self._positions(tree.nodes)
        own = np.flatnonzero(position >= 0)
        by_position = Tree(np.arange(len(tree.nodes)), tree.end)
        below = by_position.below(self._cost[tree.nodes[:, None], own])
        rest = below[0] - below
        source_is_below = tree.holds(position[own])
        return _from_best_source(below, source_is_below) + _from_best_source(rest, ~source_is_below)

    def _positions(self, nodes: Ints) -> Ints:
        """Where each source lies among these nodes, or -1."""
        position = np.full(self._graph.size, -1)
        position[nodes] = np.arange(len(nodes))
        return position[self._node]

    def effort(self, size: int) -> float:
        return 1 + size / 300 + size**2 * len(self._node) / self._graph.size / 3000

    def exact(self, problem: Problem) -> Outcome:
        return exact.least_distance(problem, self._node, self._cost)


def _from_best_source(cost: Floats, held: Bools) -> Floats:
    """Each row's least cost among the sources that it holds. Without one it is zero, and the rules object."""
    least = cost.min(axis=1, where=held, initial=np.inf)
    return np.where(np.isfinite(least), least, 0)
