"""Weighted modularity, and Newman's greedy merging."""

import numpy as np

from controllers.boundaries.graph import Graph, Matrix, Tree, between_groups, in_order, part_count
from simulators.arrays import Floats, Ints
from testbed.partitioning.algorithms import exact
from testbed.partitioning.algorithms.hull_programme import most_modular
from testbed.partitioning.algorithms.problem import Objective, Outcome, Problem


def modularity_matrix(weights: Floats) -> Floats:
    """What each pair adds to the modularity by sharing a part."""
    shares = weights / (weights.sum() or 1)
    degree = shares.sum(axis=1)
    return shares - np.outer(degree, degree)


def modularity(weights: Matrix, labels: Ints) -> float:
    """Newman's Q of a partition (Xu, eq. 9; Wu, eq. 2)."""
    between_parts = between_groups(labels, weights, part_count(labels))
    return float(modularity_matrix(between_parts).trace())


def merge_greedily(graph: Graph, gain: Floats, count: int | None = None) -> Ints:
    """Merge the two adjacent parts that gain most, again and again. Return the level of `count` parts, or the best."""
    gain = gain.copy()
    ends = graph.ends.copy()
    labels = np.arange(graph.size)
    total = 0.0
    best = labels.copy()
    best_total = 0.0
    fewest = max(count or 1, graph.component_count)
    for _ in range(graph.size - fewest):
        one, other = ends
        edge_gain = np.where(one == other, -np.inf, gain[one, other])
        edge = edge_gain.argmax()
        keep, gone = ends[:, edge].tolist()
        total += edge_gain[edge]
        gain[keep] += gain[gone]
        gain[:, keep] += gain[:, gone]
        ends[ends == gone] = keep
        labels[labels == gone] = keep
        if count or total >= best_total:
            best = labels.copy()
            best_total = total
    return in_order(best)


class Modularity(Objective):
    """The modularity, negated. With Xu's weights it is Xu's eq. 11, and with Wu's it is Wu's eq. 17."""

    span = 2.0

    def __init__(self, graph: Graph, weights: Matrix) -> None:
        between = graph.on_pairs(weights)
        total = between.sum() or 1
        self.gain = modularity_matrix(between)
        self._edge_share = 2 * between[*graph.ends] / total
        self._degree = between.sum(axis=1) / total
        on_edges_or_within = self._edge_share.sum() + between.trace() / total
        self._only_edges = bool(on_edges_or_within > self._degree.sum() - 1e-12)

    def cost(self, nodes: Ints) -> float:
        return -float(self.gain[nodes[:, None], nodes].sum())

    def split_costs(self, tree: Tree) -> Floats:
        size = len(tree.nodes)
        first = np.arange(size)
        end = tree.end
        # A subtree is a range of positions, so a summed-area table gives the total of any block.
        gain = self.gain[tree.nodes[:, None], tree.nodes]
        running = np.zeros((size + 1, size + 1))
        running[1:, 1:] = gain.cumsum(axis=0).cumsum(axis=1)
        within = running[end, end] - 2 * running[first, end] + running[first, first]
        across = running[end, -1] - running[first, -1] - within
        return 2 * across - running[-1, -1]

    def effort(self, size: int) -> float:
        return 1 + size**2 / 5000

    def exact(self, problem: Problem) -> Outcome:
        if self._only_edges:
            found = most_modular(problem, self._edge_share, self._degree)
            if found.proven:
                return found
        return exact.most_together(problem, self.gain)
