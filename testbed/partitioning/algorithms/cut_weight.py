"""The cost of a partition as the weight of the edges that it cuts."""

import numpy as np

from controllers.boundaries.graph import Graph, Tree
from simulators.arrays import Floats, Ints, sum_by
from testbed.partitioning.algorithms import exact
from testbed.partitioning.algorithms.problem import Objective, Outcome, Problem


class Cut(Objective):
    """The total weight of the edges between parts."""

    def __init__(self, graph: Graph, weight: Floats) -> None:
        self._graph = graph
        self.weight = weight
        self.span = float(weight.sum()) or 1.0

    def cost(self, nodes: Ints) -> float:
        inside = np.zeros(self._graph.size, np.int64)
        inside[nodes] = 1
        return float(self.weight @ self._graph.crossing(inside)) / 2

    def split_costs(self, tree: Tree) -> Floats:
        position = np.full(self._graph.size, -1)
        position[tree.nodes] = np.arange(len(tree.nodes))
        ends = position[self._graph.ends]
        upper = np.minimum(*ends)
        lower = np.maximum(*ends)
        within = upper >= 0
        # An edge to another part counts half for each.
        around = self.weight @ (~within & (lower >= 0)) / 2
        upper = upper[within]
        lower = lower[within]
        weight = self.weight[within]
        # An edge leaves every subtree that holds one of its ends and not their common ancestor.
        ancestor = upper
        while (apart := tree.end[ancestor] <= lower).any():
            ancestor = np.where(apart, tree.parent[ancestor], ancestor)
        leaving = sum_by(
            tree.nodes[np.concatenate([upper, lower, ancestor])],
            np.concatenate([weight, weight, -2 * weight]),
            self._graph.size,
        )
        return around + tree.below(leaving)

    def effort(self, size: int) -> float:
        return 1 + (size + self._graph.size / 4) / 300

    def exact(self, problem: Problem) -> Outcome:
        return exact.least_cut(problem, self.weight)
