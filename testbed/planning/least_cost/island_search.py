"""The cheapest units for one island, by the fast model.

More storage never shortens an outage. So for each choice of the other kinds, one trial of the most storage that could
still win either rules it out, or starts a bisection. Where those choices are few, all are tried.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from simulators.arrays import Floats, Ints
from testbed.planning.costs import annuity_years
from testbed.planning.least_cost.bill import EnergyBill
from testbed.planning.least_cost.fleets import NO_FLEET, UnitFleet, fleets_of, spread
from testbed.planning.least_cost.siting import Siting
from testbed.planning.survival.island import IslandNetwork
from testbed.planning.survival.model import Correction, SurvivalModel, falls_short

Portfolio = tuple[UnitFleet, ...]
"""A fleet of each kind on offer."""
# Up to so many choices of generators, wind and solar, all are tried. Beyond, a grid of them is, and then refined.
MOST_CHOICES = 1200
# The search begins a little too hopeful, so that the closed loop and not the model decides a close case.
FIRST_MARGIN = 0.98
# Fleets go up to this multiple of the peak, before any spare for failures. Wind and solar go further.
FIRM_HEADROOM = 1.6
RENEWABLE_HEADROOM = 20
# Where the closed loop rejects them all, the first of these doubles until it reaches this.
MOST_HEADROOM = 6
MOST_COPIES = 8
# Units are sited so that the network could deliver this multiple of the peak, since it is only linearised.
SITING_HEADROOM = 1.2


@dataclass(frozen=True, eq=False)
class IslandOption:
    """Some new units on their sites, with their life-cycle cost and how long they last in each outage of the search."""

    portfolio: Portfolio
    allocation: Ints
    cost: float
    lasted_h: Floats

    def failures(self, hours: float) -> int:
        return int(falls_short(self.lasted_h, hours).sum())


class IslandSearch:
    """The search in one island.

    Parameters
    ----------
    model, bill
        They judge survival and the saving of energy.
    island : IslandNetwork
        Where the units go.
    load_share : float
        The part of the feeder's energy bill that falls to this island.
    cap_share : float
        The part of the caps on the ratings that it may use.
    """

    def __init__(
        self, model: SurvivalModel, bill: EnergyBill, island: IslandNetwork, load_share: float, cap_share: float = 1.0
    ) -> None:
        study = model.study
        self.island = island
        self._model = model
        self._bill = bill
        self._load_share = load_share
        self._catalogue = study.catalogue
        self._rules = rules = study.file.rules
        self._most_generation_kw = (rules.total_kw or math.inf) * cap_share
        self._most_storage_kw = math.inf if rules.storage_kw is None else rules.storage_kw * cap_share
        self._counted_years = annuity_years(study.file.costs.life_years, study.file.costs.discount_rate)
        self._siting = Siting(study, island)
        self._peak_kw = model.peak_kw(island)
        self._refuted_h: dict[Portfolio, float] = {}
        """The least hours for which the closed loop has found each of these wanting."""
        self._cost = lru_cache(maxsize=100_000)(self._life_cycle_cost)
        self._sited = lru_cache(maxsize=10_000)(self._allocation)
        self._option = lru_cache(maxsize=4000)(self._evaluated)
        self._cheapest = lru_cache(maxsize=None)(self._search)
        self._found: list[Portfolio] = []
        self._headroom = FIRM_HEADROOM
        self.is_cancelled = False
        """Another thread may set it, to end a search at its next trial."""
        self.correction = Correction(FIRST_MARGIN, FIRST_MARGIN)

    def correct(self, correction: Correction) -> None:
        """Judge by this from now on."""
        if correction != self.correction:
            self.correction = correction
            self._option.cache_clear()
            self._cheapest.cache_clear()

    def refute(self, portfolio: Portfolio, hours: float) -> None:
        """Never again offer these units for so long an outage."""
        self._refuted_h[portfolio] = min(hours, self._refuted_h.get(portfolio, math.inf))
        self._cheapest.cache_clear()

    def widen(self) -> bool:
        """Let the fleets be twice as large. Return whether they still may."""
        if self._headroom >= MOST_HEADROOM:
            return False
        self._headroom *= 2
        for name in ("_generation", "_grid", "_storage_ladders", "is_exhaustive"):
            vars(self).pop(name, None)
        self._found.clear()
        self._cheapest.cache_clear()
        return True

    def cheapest(self, hours: float, allowed: int) -> IslandOption | None:
        """The cheapest units that lose at most `allowed` of the search's outages within so many hours."""
        return self._cheapest(hours, allowed)

    def safer_options(self, hours: float, allowed: int) -> list[IslandOption]:
        """The cheapest, and then ever dearer ones that lose fewer outages, for islands that have to share the risk."""
        options = []
        option = self.cheapest(hours, allowed)
        while option:
            options.append(option)
            lost = option.failures(hours)
            if not lost:
                break
            option = self.cheapest(hours, min(lost - 1, lost * 3 // 5)) or self.cheapest(hours, lost - 1)
        return options

    def strongest(self, hours: float) -> IslandOption:
        """The units that lose the fewest outages, and of those the ones that last longest and are largest."""
        options = []
        for fleets in self._choices(self._grid):
            for ladder in self._storage_ladders:
                if option := self._option((*fleets, *ladder[-1])):
                    lasting_h = float(np.minimum(option.lasted_h, hours).mean())
                    rating_kw = sum(fleet.kw for fleet in option.portfolio)
                    options.append(((option.failures(hours), -lasting_h, -rating_kw, option.cost), option.portfolio))
        nothing = (NO_FLEET,) * len(self._catalogue.kinds)
        option = self._option(min(options)[1] if options else nothing)
        assert option
        return option

    @cached_property
    def is_exhaustive(self) -> bool:
        """Whether every choice of generators, wind and solar is tried."""
        return all(len(places) == len(fleets) for places, fleets in zip(self._grid, self._generation, strict=True))

    def is_at_the_limit(self, portfolio: Portfolio) -> list[str]:
        """The kinds of which it has the most that the search tries, although no rule caps them."""
        if self._rules.total_kw:
            return []
        listed = zip(self._catalogue.kinds, portfolio, self._generation, strict=False)
        return [
            kind
            for kind, fleet, fleets in listed
            if self._bill.may_save(kind) and fleet.kw == fleets[-1].kw > self._most_kw(kind) * 0.9
        ]

    def _search(self, hours: float, allowed: int) -> IslandOption | None:
        best: Portfolio | None = None

        def passes(portfolio: Portfolio) -> bool:
            option = self._option(portfolio)
            return option is not None and option.failures(hours) <= allowed

        def rank(portfolio: Portfolio | None) -> tuple[float, int]:
            """Of equal costs, the fewer units win."""
            if portfolio is None:
                return math.inf, 0
            return self._cost(portfolio), sum(len(fleet.sizes) for fleet in portfolio)

        def improve(fleets: Portfolio, ladder: list[Portfolio]) -> None:
            nonlocal best
            rungs = range(len(ladder))
            first = self._cheapest_rung(fleets, ladder)
            if rank(fleets + ladder[first]) >= rank(best):
                return
            end = bisect_left(rungs, rank(best), first, key=lambda rung: rank(fleets + ladder[rung]))
            if not passes(fleets + ladder[end - 1]):
                return
            least = bisect_left(rungs, True, first, end - 1, key=lambda rung: passes(fleets + ladder[rung]))
            for storage in ladder[least:end]:
                if hours < self._refuted_h.get(fleets + storage, math.inf) and passes(fleets + storage):
                    best = fleets + storage
                    return

        def try_all(choices: Iterable[Portfolio]) -> None:
            for fleets, ladder in product(choices, self._storage_ladders):
                improve(fleets, ladder)

        # What has won before is a good bound, with which most choices need no trial.
        try_all(dict.fromkeys(portfolio[: len(self._generation)] for portfolio in self._found[::-1][:4]))
        try_all(self._choices(self._grid))
        steps = [len(fleets) // len(places) for fleets, places in zip(self._generation, self._grid, strict=True)]
        while best and not self.is_exhaustive:
            centre = best
            try_all(self._choices(self._around(centre, steps)))
            if best == centre and max(steps) == 1:
                break
            if best == centre:
                steps = [max(step // 2, 1) for step in steps]
        if best is None:
            return None
        self._found.append(best)
        return self._option(best)

    def _cheapest_rung(self, fleets: Portfolio, ladder: list[Portfolio]) -> int:
        """It is the first, unless storage pays for itself."""

        def next_is_dearer(rung: int) -> bool:
            return self._cost(fleets + ladder[rung + 1]) >= self._cost(fleets + ladder[rung])

        if len(ladder) == 1 or next_is_dearer(0):
            return 0
        return bisect_left(range(len(ladder) - 1), True, key=next_is_dearer)

    def _choices(self, places: list[list[int]]) -> list[Portfolio]:
        """The fleets of generators, wind and solar at these places in their lists, the cheapest to own first."""
        listed = ([fleets[place] for place in own] for fleets, own in zip(self._generation, places, strict=True))
        return sorted(filter(self._keeps_the_rules, product(*listed)), key=self._ownership)

    def _around(self, centre: Portfolio, steps: list[int]) -> list[list[int]]:
        places = []
        for kind, fleets, fleet, step in zip(self._catalogue.kinds, self._generation, centre, steps, strict=False):
            # Generators of one rating stand in the list several times, with more and more units.
            reach = 6 if kind == "generator" else 2
            middle = fleets.index(fleet)
            nearby = range(middle - reach * step, middle + reach * step + 1, step)
            places.append(sorted({min(max(place, 0), len(fleets) - 1) for place in nearby}))
        return places

    def _keeps_the_rules(self, fleets: Portfolio) -> bool:
        new_kw = sum(fleet.kw for fleet in fleets)
        if new_kw > self._most_generation_kw * (1 + 1e-9):
            return False
        if not self._rules.renewable_share:
            return True
        units = self._catalogue.base.units
        here_kw = units.kw * self.island.buses[units.bus]
        renewable_kw = here_kw @ units.of_kind("wind", "solar")
        all_kw = new_kw + renewable_kw + here_kw @ units.is_generator
        renewable_kw += sum(
            fleet.kw for fleet, is_so in zip(fleets, self._catalogue.is_renewable, strict=False) if is_so
        )
        return bool(renewable_kw >= self._rules.renewable_share * all_kw - 1e-6)

    def _ownership(self, fleets: Portfolio) -> float:
        priced = zip(self._catalogue.ownership, fleets, strict=False)
        return sum(cost.of(fleet.kw, len(fleet.sizes)) for cost, fleet in priced)

    def _life_cycle_cost(self, portfolio: Portfolio) -> float:
        """The bill is the whole feeder's, as if every island had the same units for its share of the load."""
        storage_kwh = 0.0
        if offer := self._catalogue.offers.get("storage"):
            storage = portfolio[-1]
            storage_kwh = offer.kwh * len(storage.sizes) if offer.kwh else offer.kwh_per_kw * storage.kw
        scaled_kw = [fleet.kw / self._load_share for fleet in portfolio]
        saving = self._bill.saving_per_year(scaled_kw, storage_kwh / self._load_share) * self._load_share
        return round(self._ownership(portfolio) - saving * self._counted_years, 2)

    def _allocation(self, portfolio: Portfolio) -> Ints | None:
        return self._siting.allocation(portfolio, self._peak_kw * SITING_HEADROOM)

    def _evaluated(self, portfolio: Portfolio) -> IslandOption | None:
        if self.is_cancelled:
            raise CancelledError
        allocation = self._sited(portfolio)
        if allocation is None:
            return None
        model = self._model
        lasted_h = model.lasting_h(
            model.search_outages, self.island, self._catalogue.units(allocation), self.correction
        )
        return IslandOption(portfolio, allocation, self._cost(portfolio), lasted_h)

    @cached_property
    def _generation(self) -> list[list[UnitFleet]]:
        """The fleets of each kind but storage, which is the last in the catalogue."""
        return [self._fleets(kind) for kind in self._catalogue.kinds if kind != "storage"]

    @cached_property
    def _grid(self) -> list[list[int]]:
        counts = [len(fleets) for fleets in self._generation]
        # Generators decide most, so they keep the finest steps.
        fineness = [8 if kind == "generator" else 1 for kind in self._catalogue.kinds]
        while math.prod(counts) > MOST_CHOICES:
            longest = max(range(len(counts)), key=lambda row: counts[row] / fineness[row])
            counts[longest] = counts[longest] * 4 // 5
        return [spread(len(fleets), count) for fleets, count in zip(self._generation, counts, strict=True)]

    @cached_property
    def _storage_ladders(self) -> list[list[Portfolio]]:
        """Lists of storage by ascending rating: with the fewest units, with one more, and so on."""
        if "storage" not in self._catalogue.kinds:
            return [[()]]
        ladders: dict[int, dict[float, Portfolio]] = {}
        for fleet in self._fleets("storage"):
            ladders.setdefault(fleet.spare_units, {}).setdefault(fleet.kw, (fleet,))
        return [list(ladders[spare].values()) for spare in sorted(ladders)]

    def _fleets(self, kind: str) -> list[UnitFleet]:
        catalogue = self._catalogue
        row = catalogue.kinds.index(kind)
        offer = catalogue.offers[kind]
        ladder_kw = catalogue.ladder_kw[row, : catalogue.top[row] + 1]
        sites = len(self._siting.sites)
        if catalogue.is_renewable[row]:
            most_spare = 0
        elif getattr(offer, "fuel_l", None) or getattr(offer, "kwh", None):
            most_spare = 12  # each further unit brings its own energy
        else:
            most_spare = self._copies(kind) - 1 + 2 * self._network_may_bind
        cap_kw = self._most_storage_kw if kind == "storage" else self._most_generation_kw
        return fleets_of(ladder_kw, bool(offer.module_kw), min(self._most_kw(kind), cap_kw), sites, most_spare)

    @cached_property
    def _network_may_bind(self) -> bool:
        """Whether more sites could help, since a single source loses much or cannot reach all the load."""
        buses = self._catalogue.bus[self._siting.sites[:1]]
        delivery = self.island.delivery(buses, np.full(len(buses), 1e12), np.ones(len(buses), bool))
        return delivery.most_kw < FIRM_HEADROOM * self._peak_kw or delivery.loss_per_kw2 * self._peak_kw > 0.005

    def _copies(self, kind: str) -> int:
        """How many units of a kind it could take for one of them to be sure enough."""
        offer = self._catalogue.offers[kind]
        model = self._model
        sound = offer.availability * (1 - getattr(offer, "fail_to_start", 0)) ** 2
        sound *= math.exp(-model.horizon_h * 3600 / (offer.mttf_s or math.inf))
        if not 0 < sound < 1:
            return 1
        risk = max(1 - model.target.probability, 1e-3) / 10
        return min(math.ceil(math.log(risk) / math.log(1 - sound)) + 1, MOST_COPIES)

    def _most_kw(self, kind: str) -> float:
        """The rating beyond which more of a kind cannot be of use."""
        catalogue = self._catalogue
        offer = catalogue.offers[kind]
        row = catalogue.kinds.index(kind)
        smallest_kw = float(catalogue.ladder_kw[row, 1]) if catalogue.top[row] else 0.0
        island = self.island
        plant = catalogue.base
        billed_kw = self._load_share * plant.network.buses.load_kw.sum() * self._bill.may_save(kind)
        if catalogue.is_renewable[row]:
            return float(max(RENEWABLE_HEADROOM * self._peak_kw, 4 * billed_kw) + smallest_kw)
        reactive_kvar = max(self._peak_kw * island.kvar_per_kw, island.capacitive_kvar)
        needed_kw = max(self._peak_kw, reactive_kvar / offer.kvar_per_kw if offer.kvar_per_kw else 0)
        needed_kwh = self._peak_kw * self._model.horizon_h
        if kind == "storage":
            kwh_per_kw = offer.kwh / (smallest_kw or 1) if offer.kwh else offer.kwh_per_kw
            needed_kw = max(needed_kw, needed_kwh / (kwh_per_kw * max(offer.soc - offer.soc_min, 0.2)))
        elif offer.tank_h:
            needed_kw = max(needed_kw, needed_kwh / offer.tank_h)
        elif offer.fuel_l:
            needed_kw += smallest_kw * needed_kwh * offer.fuel_l_per_kwh / offer.fuel_l
        most_kw = max(self._headroom * needed_kw, billed_kw)
        # The next size up is always among them, however large it is.
        sizes_kw = catalogue.ladder_kw[row, 1 : catalogue.top[row] + 1]
        next_size_kw = min(sizes_kw[sizes_kw >= most_kw], default=most_kw + min(sizes_kw, default=0))
        return float(next_size_kw * self._copies(kind))
