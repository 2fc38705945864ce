"""Try a design in closed loop on outages that the search has not met, and correct the fast model by what happens."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice
from statistics import median
from typing import Any

import numpy as np

from simulators.arrays import HOUR_MS, Bools, Floats, Ints
from testbed.planning.closed_loop import ClosedLoop
from testbed.planning.schema import SurvivalTarget
from testbed.planning.survival.island import IslandNetwork
from testbed.planning.survival.model import Correction, OutageSet, SurvivalModel, falls_short, with_seed
from testbed.planning.survival.outages import DrawnLuck
from testbed.scenario.case import Case
from testbed.studies.combinations import Progress, within
from testbed.studies.journal import Entry
from testbed.studies.outage_causes import essential_loads
from testbed.studies.starts import OutageStart, OutageTerms, length_text, spread_starts
from testbed.studies.survive import survival_figures

# So many sets of outages are drawn at most, in search of one that is neither lucky nor unlucky.
MOST_DRAWS = 8
# The first batch has so many more starts than may fail. Later ones double, so a sound design needs few.
FIRST_BATCH_BEYOND = 3
SURVEY_STARTS = 16
# A point of the curve may lose so many of its hardest outages at most.
MOST_SPARE = 3
# An outage is the harder, the sooner the fast model loses it under these margins.
STRESSES = (1.0, 1.02, 1.05, 1.1, 1.2, 1.5, 2.0)
# The factors on a margin that are tried as the reason for a loss.
FACTORS = (1.005, 1.01, 1.02, 1.03, 1.04, 1.05, 1.065, 1.08, 1.1, 1.125, 1.15, 1.2, 1.25, 1.3)


def confirming_starts(target: SurvivalTarget) -> int:
    """How many outages confirm a target."""
    if target.starts:
        return target.starts
    if target.probability == 1:
        return 200
    return min(max(round(5 / (1 - target.probability)), 100), 1000)


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the closed loop made of a design.

    Attributes
    ----------
    case : Case
        The design, with the seed from which `survive` draws the same outages.
    tried : array of int
        The outages that were run, which are not all if the design fell short before the end.
    entries : list of dict
        Their outcomes.
    predicted : float
        The chance of surviving that the fast model gave it, on the search's outages.
    """

    case: Case
    terms: OutageTerms
    outages: OutageSet
    tried: Ints
    entries: list[Entry]
    predicted: float
    is_met: bool

    @property
    def hours(self) -> float:
        return self.terms.duration_ms / HOUR_MS

    @property
    def lost(self) -> int:
        """How many of the outages that were run ended too soon."""
        return int(falls_short(np.array([entry["survived_h"] for entry in self.entries]), self.hours).sum())

    def figures(self) -> dict[str, Any]:
        """Those for the summary, once all its outages have been run."""
        return confirmed_figures(self.case, self.terms, self.entries) | {"predicted": self.predicted}


def confirmed_figures(case: Case, terms: OutageTerms, entries: list[Entry]) -> dict[str, Any]:
    """As in the summary of `survive`, with the command that repeats these outages from the plan's folder."""
    command = f"testbed survive scenario.yaml --for {length_text(terms.duration_ms)} --starts {len(entries)}"
    return {
        "for_h": terms.duration_ms / HOUR_MS,
        "starts": len(entries),
        **survival_figures(entries, terms),
        "command": f"{command} --set seed={case.scenario.seed}",
    }


class DesignCheck:
    """Each design gets a set of outages of its own, since those that have corrected the search are new no more."""

    def __init__(self, model: SurvivalModel, loop: ClosedLoop) -> None:
        self._model = model
        self._loop = loop
        self._count = confirming_starts(model.target)
        self._used_seeds: set[int] = set()
        self._surveyed_soc: dict[IslandNetwork, tuple[float, ...]] = {}

    def check(
        self,
        plan: Mapping[str, Any],
        corrections: Mapping[IslandNetwork, Correction],
        progress: Progress,
        to_the_end: bool = False,
    ) -> Verdict:
        """Run the target's outages, the hardest first. Stop once too many are lost, unless `to_the_end`."""
        model = self._model
        case = model.study.case_with(plan)
        terms = model.terms(case, model.target_h)
        predicted = self.predicted(case, corrections, model.target_h)
        case, outages = self._balanced_outages(case, terms, corrections, predicted)
        self._used_seeds.add(case.scenario.seed)
        order = self._hardest_first(case, outages, corrections, model.target_h)
        allowed = model.allowed_failures(self._count)
        verdict = Verdict(case, terms, outages, order[:0], [], predicted, True)
        batch = self._count if to_the_end else allowed + FIRST_BATCH_BEYOND
        while verdict.is_met and len(verdict.tried) < self._count:
            done = len(verdict.tried)
            tried = order[: done + batch]
            stage = within(progress, done / self._count, len(tried) / self._count)
            entries = verdict.entries + self._loop.outages(case, _starts(outages, tried[done:]), terms, stage)
            verdict = replace(verdict, tried=tried, entries=entries)
            verdict = replace(verdict, is_met=verdict.lost <= allowed)
            batch *= 2
        return verdict

    def screen(self, plan: Mapping[str, Any], corrections: Mapping[IslandNetwork, Correction], hours: float) -> Verdict:
        """Run only the hardest of the outages that the fast model expects a design to survive for so many hours."""
        model = self._model
        case = model.study.case_with(plan, control=model.study.file.control.looking_ahead(hours * 3600))
        terms = model.terms(case, hours)
        outages = self._outages(case, terms)
        predicted = self.predicted(case, corrections, hours)
        order = self._hardest_first(case, outages, corrections, hours)
        expected_lost = falls_short(self._lasting_h(case, outages, corrections), hours)
        allowed = model.allowed_failures(self._count)
        # These are too few to hold it to the target, so a few losses by chance do not count against it.
        spare = min(max(allowed - round((1 - predicted) * self._count), allowed // 2), MOST_SPARE)
        tried = order[~expected_lost[order]][: spare + 1 + FIRST_BATCH_BEYOND]
        entries = self._loop.outages(case, _starts(outages, tried), terms)
        verdict = Verdict(case, terms, outages, tried, entries, predicted, True)
        return replace(verdict, is_met=verdict.lost <= spare)

    def with_surveyed_charge(
        self, plan: Mapping[str, Any], corrections: Mapping[IslandNetwork, Correction]
    ) -> dict[IslandNetwork, Correction]:
        """Learn how full normal operation keeps storage, from the first design that has any.

        An island that has none in that design takes what the others show.
        """
        if not self._surveyed_soc:
            case = self._model.study.case_with(plan)
            if not case.plant.units.is_storage.any():
                return dict(corrections)
            terms = OutageTerms.of(case, "1s")
            entries = self._loop.outages(case, spread_starts(case, SURVEY_STARTS, terms), terms)
            own = {island: sorted(_soc(case, island, entries)) for island in corrections}
            pooled = sorted(soc for socs in own.values() for soc in socs)
            if not pooled:
                return dict(corrections)
            self._surveyed_soc = {island: tuple(socs or pooled) for island, socs in own.items()}
        return {
            island: replace(correction, soc=correction.soc or self._surveyed_soc[island])
            for island, correction in corrections.items()
        }

    def corrected(
        self, verdict: Verdict, island: IslandNetwork, correction: Correction, most_factor: float = math.inf
    ) -> Correction:
        """The least change with which the fast model, too, loses the outages that the closed loop lost."""
        model = self._model
        units = verdict.case.plant.units
        lasted_h, causes = _outcomes(verdict, island)
        soc = None
        if seen := _soc(verdict.case, island, verdict.entries):
            soc = np.zeros(self._count)
            soc[verdict.tried] = seen
            correction = replace(correction, soc=tuple(sorted([*correction.soc[::2], *seen])))

        def agrees(trial: Correction) -> Bools:
            model_h = model.lasting_h(verdict.outages, island, units, trial, soc)[verdict.tried]
            return falls_short(model_h, verdict.hours) & (model_h <= lasted_h + verdict.outages.sample.period_h)

        surprises = falls_short(lasted_h, verdict.hours) & ~agrees(correction)
        if not surprises.any():
            return correction
        restarting = replace(correction, starts=2)
        if agrees(restarting)[surprises].mean() >= 0.5:
            return restarting

        def least_factor(of_power: bool) -> float:
            for factor in (factor for factor in FACTORS if factor <= most_factor):
                trial = correction.scaled(factor, 1) if of_power else correction.scaled(1, factor)
                if agrees(trial)[surprises].mean() >= 0.5:
                    return factor
            return math.inf

        ran_out = median(cause in ("fuel", "charge") for cause in causes[surprises]) > 0.5
        power = math.inf if ran_out else least_factor(of_power=True)
        energy = least_factor(of_power=False)
        if min(power, energy) == math.inf:
            return correction
        return correction.scaled(power, 1) if power < energy else correction.scaled(1, energy)

    def to_blame(self, verdict: Verdict, corrections: Mapping[IslandNetwork, Correction]) -> list[IslandNetwork]:
        """The islands that lost outages which the fast model did not. If there is none, the one that lost most."""
        units = verdict.case.plant.units
        losses = {}
        surprising = []
        for island, correction in corrections.items():
            lost = falls_short(_outcomes(verdict, island)[0], verdict.hours)
            model_h = self._model.lasting_h(verdict.outages, island, units, correction)[verdict.tried]
            losses[island] = lost.sum()
            if (lost & ~falls_short(model_h, verdict.hours)).any():
                surprising.append(island)
        return surprising or [max(losses, key=losses.__getitem__)]

    def predicted(self, case: Case, corrections: Mapping[IslandNetwork, Correction], hours: float) -> float:
        """The fast model's chance that a design lasts so long."""
        lasted_h = self._lasting_h(case, self._model.search_outages, corrections)
        return float(1 - falls_short(lasted_h, hours).mean())

    def _balanced_outages(
        self, case: Case, terms: OutageTerms, corrections: Mapping[IslandNetwork, Correction], predicted: float
    ) -> tuple[Case, OutageSet]:
        """A set in which the fast model loses its usual share, so that the draw does not decide the verdict.

        This is rejective sampling (Fuller, Biometrika 96, 2009), with the fast model as the auxiliary variable.
        """
        model = self._model
        usual = (1 - predicted) * self._count
        allowed = model.allowed_failures(self._count)
        unused = (seed for seed in count(model.study.file.seed) if seed not in self._used_seeds)
        drawn = []
        for seed in islice(unused, MOST_DRAWS):
            seeded = with_seed(case, seed)
            outages = self._outages(seeded, terms)
            lost = falls_short(self._lasting_h(case, outages, corrections), model.target_h).sum()
            misleads = (lost <= allowed) != (usual <= allowed + 1e-6)
            error = abs(lost - usual)
            drawn.append(((misleads, error), seeded, outages))
            if not misleads and error <= max(1, math.sqrt(usual) / 2):
                break
        _, seeded, outages = min(drawn, key=lambda draw: draw[0])
        return seeded, outages

    def _outages(self, case: Case, terms: OutageTerms) -> OutageSet:
        starts = spread_starts(case, self._count, terms)
        return OutageSet(self._model.sample_of(starts), DrawnLuck(starts, self._model.horizon_h))

    def _lasting_h(
        self, case: Case, outages: OutageSet, corrections: Mapping[IslandNetwork, Correction], stress: float = 1.0
    ) -> Floats:
        by_island = [
            self._model.lasting_h(outages, island, case.plant.units, correction.scaled(stress, stress))
            for island, correction in corrections.items()
        ]
        return np.min(by_island, axis=0)

    def _hardest_first(
        self, case: Case, outages: OutageSet, corrections: Mapping[IslandNetwork, Correction], hours: float
    ) -> Ints:
        ease = np.zeros(self._count)
        for stress in STRESSES:
            lasted_h = self._lasting_h(case, outages, corrections, stress)
            ease += ~falls_short(lasted_h, hours) + np.minimum(lasted_h / hours, 1) / len(STRESSES)
        return np.argsort(ease.round(9), kind="stable")


def _starts(outages: OutageSet, numbers: Ints) -> list[OutageStart]:
    return [outages.sample.starts[number] for number in numbers]


def _outcomes(verdict: Verdict, island: IslandNetwork) -> tuple[Floats, np.ndarray]:
    """How long the island lasted in each outage that was run, and what ended that."""
    plant = verdict.case.plant
    buses = plant.loads.bus[essential_loads(plant)]
    names = [plant.microgrid_names[row] for row in np.unique(plant.microgrid[buses[island.buses[buses]]])]
    firsts = [
        min((entry["microgrids"][name] for name in names), key=lambda outcome: outcome["survived_h"])
        for entry in verdict.entries
    ]
    return np.array([first["survived_h"] for first in firsts]), np.array([first["cause"] for first in firsts])


def _soc(case: Case, island: IslandNetwork, entries: Sequence[Entry]) -> list[float]:
    """The state of charge of all the island's storage as each outage began. It is empty if there is none."""
    units = case.plant.units
    stores = np.flatnonzero(units.is_storage & island.buses[units.bus])
    if not len(stores):
        return []
    each = [[entry["stores"][units.name[store]] for store in stores] for entry in entries]
    return list(np.average(each, axis=1, weights=units.kwh[stores]).round(4).tolist())
