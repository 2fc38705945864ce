"""The cheapest units for all islands together, by the fast model. An outage is survived only if every island does."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from simulators.arrays import Floats, Ints
from testbed.planning.least_cost.bill import EnergyBill
from testbed.planning.least_cost.island_search import IslandOption, IslandSearch, Portfolio
from testbed.planning.survival.island import IslandNetwork
from testbed.planning.survival.model import Correction, SurvivalModel, falls_short

T = TypeVar("T")
# While islands are joined one by one, so many of the cheapest choices are kept for each number of outages lost.
KEPT = 30


@dataclass(frozen=True, eq=False)
class Selection:
    """An option for each island."""

    options: tuple[IslandOption, ...]

    @cached_property
    def cost(self) -> float:
        return round(sum(option.cost for option in self.options), 2)

    @cached_property
    def allocation(self) -> Ints:
        return np.sum([option.allocation for option in self.options], axis=0)

    @cached_property
    def lasted_h(self) -> Floats:
        return np.min([option.lasted_h for option in self.options], axis=0)

    @property
    def portfolios(self) -> tuple[Portfolio, ...]:
        return tuple(option.portfolio for option in self.options)

    def failures(self, hours: float) -> int:
        return int(falls_short(self.lasted_h, hours).sum())


class FeederSearch:
    """Shares the risk and the caps among the islands.

    Attributes
    ----------
    islands : list of IslandNetwork
        Those with critical load, in the order of a selection's options.
    """

    def __init__(self, model: SurvivalModel, bill: EnergyBill, threads: int = 1) -> None:
        study = model.study
        self._threads = threads
        plant = study.case.plant
        self._study = study
        self._allowed = model.allowed_failures(len(model.search_outages.sample))
        self.islands = model.islands(plant, plant.switchable)
        loads_kw = np.array([plant.network.buses.load_kw[island.buses].sum() for island in self.islands]) + 1e-9
        load_shares = dict(zip(self.islands, (loads_kw / loads_kw.sum()).tolist(), strict=True))
        self._searches = [IslandSearch(model, bill, island, load_shares[island]) for island in self.islands]
        self._rationed: list[IslandSearch] = []
        """The same, each held to its share of the caps."""
        rules = study.file.rules
        if len(self.islands) > 1 and (rules.total_kw or rules.storage_kw is not None):
            peaks_kw = {island: model.peak_kw(island) + 1e-9 for island in self.islands}
            for island, peak_kw in peaks_kw.items():
                cap_share = peak_kw / sum(peaks_kw.values())
                self._rationed.append(IslandSearch(model, bill, island, load_shares[island], cap_share))

    @property
    def corrections(self) -> dict[IslandNetwork, Correction]:
        return {search.island: search.correction for search in self._searches}

    @property
    def is_exhaustive(self) -> bool:
        return all(search.is_exhaustive for search in self._searches)

    def correct(self, island: IslandNetwork, correction: Correction) -> None:
        """Judge this island so from now on."""
        for search in self._searches + self._rationed:
            if search.island is island:
                search.correct(correction)

    def refute(self, island: IslandNetwork, selection: Selection, hours: float) -> None:
        """Never again offer this island the units that it has in the selection, for so long an outage."""
        portfolio = selection.portfolios[self.islands.index(island)]
        for search in self._searches + self._rationed:
            if search.island is island:
                search.refute(portfolio, hours)

    def widen(self) -> bool:
        """Let every island's fleets be larger. Return whether they still may."""
        widened = [search.widen() for search in self._searches + self._rationed]
        return any(widened)

    def kinds_at_the_limit(self, selection: Selection) -> list[str]:
        """Those of which more might pay, beyond what the search tries."""
        each = zip(self._searches, selection.portfolios, strict=True)
        return sorted({kind for search, portfolio in each for kind in search.is_at_the_limit(portfolio)})

    def cheapest(self, hours: float, allowed: int | None = None) -> Selection | None:
        """The cheapest that loses at most `allowed` outages within so many hours. Default: what the target allows."""
        allowed = self._allowed if allowed is None else allowed
        firsts = self._of_each_island(lambda search: search.cheapest(hours, allowed))
        selection = Selection(tuple(option for option in firsts if option))
        if len(selection.options) < len(firsts):
            return None
        if selection.failures(hours) <= allowed and self._keeps_the_caps(selection):
            return selection
        options = self._of_each_island(lambda search: search.safer_options(hours, allowed))
        found = self._joined(options, hours, allowed)
        if found is None and self._rationed:
            for own, search in zip(options, self._rationed, strict=True):
                own += search.safer_options(hours, allowed)
            found = self._joined(options, hours, allowed)
        return found

    def nearest(self, hours: float) -> Selection:
        """The cheapest that is as likely to last as any can be. If none ever lasts, the one that lasts longest."""
        strongest = Selection(tuple(search.strongest(hours) for search in self._rationed or self._searches))
        lost = strongest.failures(hours)
        if lost < len(strongest.lasted_h):
            return self.cheapest(hours, lost) or strongest
        reached_h = float(np.sort(strongest.lasted_h)[self._allowed])
        return (self.cheapest(reached_h) if reached_h > 0 else None) or strongest

    def _of_each_island(self, ask: Callable[[IslandSearch], T]) -> list[T]:
        """The islands' searches do not depend on each other, so they run side by side."""
        with ThreadPoolExecutor(self._threads) as pool:
            try:
                return list(pool.map(ask, self._searches))
            except BaseException:
                # Or Ctrl-C would wait for the searches that are under way.
                for search in self._searches:
                    search.is_cancelled = True
                raise

    def _joined(self, options: list[list[IslandOption]], hours: float, allowed: int) -> Selection | None:
        partial = [Selection(())]
        for own in options:
            grown = [Selection((*selection.options, option)) for selection in partial for option in own]
            by_failures = defaultdict(list)
            for selection in sorted(grown, key=lambda selection: selection.cost):
                if selection.failures(hours) <= allowed and self._keeps_the_caps(selection):
                    by_failures[selection.failures(hours)].append(selection)
            partial = [selection for alike in by_failures.values() for selection in alike[:KEPT]]
        return min(partial, key=lambda selection: selection.cost, default=None)

    def _keeps_the_caps(self, selection: Selection) -> bool:
        catalogue = self._study.catalogue
        rules = self._study.file.rules
        kind_kw = catalogue.kw(selection.allocation).sum(axis=1)
        if rules.total_kw and kind_kw[~catalogue.is_storage].sum() > rules.total_kw + 1e-6:
            return False
        return rules.storage_kw is None or bool(kind_kw[catalogue.is_storage].sum() <= rules.storage_kw + 1e-6)
