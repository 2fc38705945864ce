"""Parts of like size, for a network that has no units yet to draw boundaries around."""

import numpy as np

from controllers.partitioning.graph import Graph, Tree
from controllers.partitioning.problem import Cut, Objective, Outcome, Problem
from simulators.arrays import Floats, Ints

# A boundary needs a switch. On a mesh, saving one is worth this much unevenness.
PER_BOUNDARY = 0.01


class Evenness(Objective):
    """The sum of the squares of each part's share of `size`, and a little for each cut edge."""

    def __init__(self, graph: Graph, size: Floats) -> None:
        self._share, self._cut = size / size.sum(), Cut(graph, np.full(graph.ends.shape[1], PER_BOUNDARY))
        self.span = 1 + self._cut.span

    def cost(self, nodes: Ints) -> float:
        return float(self._share[nodes].sum()) ** 2 + self._cut.cost(nodes)

    def split_costs(self, tree: Tree) -> Floats:
        below = tree.below(self._share)
        return below**2 + (below[0] - below) ** 2 + self._cut.split_costs(tree)

    def effort(self, size: int) -> float:
        return self._cut.effort(size)

    def exact(self, problem: Problem) -> Outcome:
        return Outcome()
