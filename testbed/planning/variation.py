"""How the search draws, crosses and mutates allocations. The repair comes afterwards."""

from typing import Any

import numpy as np
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation

from simulators.arrays import Ints
from testbed.planning.catalogue import Catalogue
from testbed.planning.formulations import Design, Formulation


def first_design(formulation: Formulation, rng: np.random.Generator) -> Design:
    """Units near the loads or anywhere, few and large or many and small, up to a random share of the caps."""
    study = formulation.study
    catalogue, rules, plant = study.catalogue, study.file.rules, study.case.plant
    allocation, load_kw = np.zeros(catalogue.shape, np.int64), plant.network.buses.load_kw[catalogue.bus]
    weight = load_kw + rng.random() * load_kw.mean() + 1e-9
    kind_kw = rng.dirichlet(2.0 - catalogue.is_renewable + 1e-9 - 2 * catalogue.is_storage) * rules.total_kw
    kind_kw = np.where(catalogue.is_storage, rules.storage_kw or 0, kind_kw) * rng.uniform(0.6, 1)
    for kind, (left_kw, ladder_kw) in enumerate(zip(kind_kw.tolist(), catalogue.ladder_kw, strict=True)):
        typical_kw = left_kw / rng.integers(1, min(len(weight), 30) + 1)
        for site in rng.choice(len(weight), len(weight), replace=False, p=weight / weight.sum()):
            if left_kw < ladder_kw[1]:
                break
            size = max(ladder_kw.searchsorted(min(2 * typical_kw * rng.random(), left_kw), "right") - 1, 1)
            allocation[kind, site], left_kw = size, left_kw - ladder_kw[size]
    return Design(allocation, plant.microgrid)


class StretchCrossover(Crossover):  # type: ignore[misc]
    """Two parents exchange all their units along one stretch of the feeder. Each child keeps a parent's boundaries."""

    def __init__(self, catalogue: Catalogue, probability: float) -> None:
        super().__init__(2, 2, probability)
        self._kinds, self._sites = catalogue.shape

    def _do(self, problem: Any, parents: Ints, *, random_state: np.random.Generator, **_: Any) -> Ints:
        first, last = np.sort(random_state.integers(self._sites + 1, size=(2, parents.shape[1], 1)), axis=0)
        site, swapped = np.tile(np.arange(self._sites), self._kinds), np.zeros(parents.shape[1:], bool)
        swapped[:, : len(site)] = (first <= site) & (site < last)
        return np.where(swapped, parents[::-1], parents)


class UnitMutation(Mutation):  # type: ignore[misc]
    """One change or a few, of the kinds that a planner would try by hand."""

    def __init__(self, formulation: Formulation) -> None:
        super().__init__()
        self._formulation, self._catalogue = formulation, formulation.study.catalogue

    def _do(self, problem: Any, children: Ints, *, random_state: np.random.Generator, **_: Any) -> Ints:
        children = children.copy()
        for child in children:
            for _turn in range(random_state.geometric(0.6)):
                self._change(self._formulation.design(child).allocation, random_state)
        return children

    def _change(self, allocation: Ints, rng: np.random.Generator) -> None:
        (kinds, sites), top, standing = allocation.shape, self._catalogue.top, np.argwhere(allocation)
        move = rng.choice(
            ["add", "resize", "remove", "move", "transfer", "convert"], p=[0.1, 0.15, 0.05, 0.3, 0.3, 0.1]
        )
        if move == "add" or not len(standing):
            kind, site, move = rng.integers(kinds), rng.integers(sites), "add"
        else:
            kind, site = standing[rng.integers(len(standing))]
        # Most steps are of one size, and most journeys are short.
        steps = int(rng.geometric(1 / max(np.sqrt(top[kind]) / 2, 1.2)))
        other = (site + rng.choice([-1, 1]) * rng.geometric(0.5)) % sites if rng.random() < 0.5 else rng.integers(sites)
        rivals = self._catalogue.is_storage == self._catalogue.is_storage[kind]
        if move in ("add", "resize"):
            allocation[kind, site] += steps if move == "add" or rng.random() < 0.5 else -steps
        elif move == "remove":
            allocation[kind, site] = 0
        elif move == "move":
            allocation[rivals, site], allocation[rivals, other] = allocation[rivals, other], allocation[rivals, site]
        elif move == "transfer":
            if rng.random() < 0.5:
                other = rng.choice(np.flatnonzero(allocation[kind]))
            steps = min(steps, allocation[kind, site], top[kind] - allocation[kind, other])
            allocation[kind, site] -= steps
            allocation[kind, other] += steps
        else:
            size, allocation[kind, site] = allocation[kind, site], 0
            allocation[rng.choice(np.flatnonzero(rivals)), site] += size
        np.clip(allocation, 0, top[:, None], out=allocation)
