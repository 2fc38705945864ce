"""Search with the fast model, confirm in closed loop, and correct the model until the two agree."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simulators.errors import InputError
from testbed.planning.closed_loop import ClosedLoop
from testbed.planning.costs import annuity_years
from testbed.planning.folder import PlanFolder
from testbed.planning.formulation_keys import UNIT_KINDS
from testbed.planning.islanding import island_apart
from testbed.planning.least_cost import wording
from testbed.planning.least_cost.bill import EnergyBill
from testbed.planning.least_cost.report import write_report
from testbed.planning.least_cost.search import FeederSearch, Selection
from testbed.planning.results import PlanResults, plan_file, write_results
from testbed.planning.study import Study
from testbed.planning.survival.confirmation import DesignCheck, Verdict
from testbed.planning.survival.model import SurvivalModel
from testbed.planning.validation import simulate_days
from testbed.results.assumptions import assumed_perfect
from testbed.results.folder import REPORT
from testbed.studies.combinations import Progress, within
from testbed.studies.days import DAYS_A_YEAR, seasonal_days
from testbed.studies.starts import spread_starts

CURVE_SHARES = (0.25, 0.5, 1.5, 2.0)
MOST_MODULES = 5000
MOST_ROUNDS = 20
MOST_CURVE_ROUNDS = 5
# A large margin may only mimic a fault of one design, and would rule out others unjustly. So it is not taken at first.
CAUTIOUS_ROUNDS = 3
CAUTIOUS_FACTOR = 1.07
# Where the next design is dearer by less than this, it is much the same, and the margins grow faster each time.
SMALL_STEP = 0.03
FIRST_GROWTH = 0.005
# Where each stage ends on the progress bar.
SEARCHED = 0.08
CONFIRMED = 0.62
CURVED = 0.88
ISLANDED = 0.95


class LeastCostPlanner:
    """Carries out a study of `least-cost`."""

    def __init__(self, study: Study) -> None:
        assert study.file.survival
        self.study = study
        self._target = study.file.survival
        self._target_h = self._target.lasts / 3600
        self._model = SurvivalModel(study)
        lengths_h = [share * self._target_h for share in CURVE_SHARES]
        if self._target.curve is not None:
            lengths_h = [length_s / 3600 for length_s in self._target.curve]
        self._notes: list[str] = []
        self._curve_h = sorted({self._target_h, *filter(self._is_covered, lengths_h)})
        self._model.horizon_h = self._curve_h[-1]
        self._refuse_tiny_modules()
        self._bill = EnergyBill(study)
        self._trials: list[dict[str, Any]] = []

    def _refuse_tiny_modules(self) -> None:
        plant = self.study.case.plant
        load_kw = max(island.nominal_kw.sum() for island in self._model.islands(plant, plant.switchable))
        for kind, offer in self.study.catalogue.offers.items():
            if offer.module_kw and load_kw / offer.module_kw > MOST_MODULES:
                raise InputError(
                    f"{self.study.case.name}: candidates.{kind}: {load_kw:,.0f} kW of load would take over "
                    f"{MOST_MODULES:,} modules of {offer.module_kw:g} kW, the limit. Choose a larger module_kw."
                )

    def _is_covered(self, hours: float) -> bool:
        case = self.study.case
        try:
            spread_starts(case, 1, self._model.terms(case, hours))
        except InputError:
            self._notes.append(f"The curve has no point at {hours:.4g} h, since the profile files are too short.")
            return False
        return True

    def carry_out(self, folder: PlanFolder, loop: ClosedLoop, threads: int, progress: Progress) -> PlanResults:
        """Find the design for the target and those of the curve, and write the results."""
        study = self.study
        self._search = FeederSearch(self._model, self._bill, threads)
        self._confirmation = DesignCheck(self._model, loop)
        chosen = self._search.cheapest(self._target_h)
        progress(SEARCHED)
        verdict = None
        islanding = None
        islands = pd.DataFrame()
        proof = None
        if study.file.proof.run:
            chosen, verdict = self._confirmed(within(progress, SEARCHED, CONFIRMED))
        is_met = verdict.is_met if verdict else chosen is not None
        chosen = chosen or self._search.nearest(self._target_h)
        curve = self._curve(chosen, verdict, is_met, within(progress, CONFIRMED, CURVED))
        plan = study.with_units(chosen.allocation)
        figures = self._figures(chosen)
        if study.file.proof.run:
            islanding, islands = island_apart(study, plan, loop, within(progress, CURVED, ISLANDED))
            if figures["energy_saving_per_year"]:
                proof = self._in_operation(chosen, loop, within(progress, ISLANDED, 1))

        case = study.case_with(plan)
        units = study.catalogue.table(chosen.allocation, case.plant)
        front = self._front(curve, is_met)
        longest_h = max((hours for hours in curve if hours != self._target_h), default=0)
        self._notes += wording.notes_on_lookahead(study, self._target_h, longest_h)
        survival = verdict.figures() if verdict else None
        findings = {
            "answer": wording.answer(study, chosen, units, figures, survival, is_met),
            "chosen": list(curve).index(self._target_h) + 1,
            "feasible": is_met,
            "figures": figures,
            "islanding": islanding,
            "survival": survival,
            "proof": proof,
            "exhaustive": self._search.is_exhaustive,
            "assumed_perfect": assumed_perfect(case),
            "notes": [*self._notes_on(chosen, survival, is_met, proof), *self._notes],
        }
        tables = {"front": front, "microgrids": self._microgrids(units), "units": units, "islanding": islands}
        tables["convergence"] = pd.DataFrame(self._trials)
        plans = [study.with_units(selection.allocation) for selection, _ in curve.values()]
        folder.write_scenario(start=seasonal_days(case, None)[0].start.isoformat())
        results = write_results(folder, study, findings, plans, tables)
        write_report(study, case.plant, results, folder.path / REPORT)
        return results

    def _confirmed(self, progress: Progress) -> tuple[Selection, Verdict]:
        """The first design with which the closed loop agrees, or else the nearest."""
        growth = _Growth()
        for _ in range(MOST_ROUNDS):
            selection = self._proposal(self._target_h)
            while selection is None and self._trials and self._search.widen():
                selection = self._proposal(self._target_h)
            if selection is None:
                break
            verdict = self._confirmation.check(self._plan(selection), self._search.corrections, progress)
            self._note_trial(selection, verdict)
            if verdict.is_met:
                return selection, verdict
            self._learn(selection, verdict, growth.after(selection.cost))
        else:
            self._notes.append(f"The closed loop rejected {MOST_ROUNDS} designs in turn, so the search gave up.")
        selection = self._search.nearest(self._target_h)
        verdict = self._confirmation.check(self._plan(selection), self._search.corrections, progress, to_the_end=True)
        self._note_trial(selection, verdict)
        if verdict.is_met and len(self._trials) > 1:
            self._notes.append("The fast model could not explain the closed loop, so a cheaper design may do as well.")
        return selection, verdict

    def _proposal(self, hours: float) -> Selection | None:
        """The cheapest by the fast model, once that knows how full normal operation keeps the storage."""
        search = self._search
        selection = search.cheapest(hours)
        surveyed = selection or search.nearest(hours)
        corrections = self._confirmation.with_surveyed_charge(self._plan(surveyed), search.corrections)
        for island, correction in corrections.items():
            search.correct(island, correction)
        return search.cheapest(hours)

    def _learn(self, selection: Selection, verdict: Verdict, growth: float) -> None:
        corrections = self._search.corrections
        rejections = sum(trial["hours"] == verdict.hours for trial in self._trials)
        most_factor = CAUTIOUS_FACTOR if rejections <= CAUTIOUS_ROUNDS else math.inf
        for island in self._confirmation.to_blame(verdict, corrections):
            correction = self._confirmation.corrected(verdict, island, corrections[island], most_factor)
            self._search.correct(island, correction.at_least(corrections[island].scaled(growth, growth)))
            self._search.refute(island, selection, verdict.hours)

    def _curve(
        self, chosen: Selection, verdict: Verdict | None, is_met: bool, progress: Progress
    ) -> dict[float, tuple[Selection, str]]:
        """The design for each length of outage for which there is one, and how it was checked."""
        curve = {self._target_h: (chosen, "in full" if verdict else "not")}
        shorter = [hours for hours in reversed(self._curve_h) if hours < self._target_h]
        longer = [hours for hours in self._curve_h if hours > self._target_h and is_met]
        learnt = self._search.corrections
        for turn, hours in enumerate(shorter + longer, 1):
            # What the closed loop teaches at one length of outage need not hold at another.
            for island, correction in learnt.items():
                self._search.correct(island, correction)
            if found := self._screened(hours, chosen if is_met and hours < self._target_h else None):
                curve[hours] = found
            else:
                self._notes.append(f"No design on offer was found that lasts {hours:.4g} h.")
            progress(turn / len(shorter + longer))
        # What lasts longer also lasts for less.
        for hours in shorter:
            later = [curve[other] for other in curve if other > hours and (is_met or other != self._target_h)]
            if hours in curve and later:
                curve[hours] = min(curve[hours], *later, key=lambda point: point[0].cost)
        return dict(sorted(curve.items()))

    def _screened(self, hours: float, known: Selection | None) -> tuple[Selection, str] | None:
        """The cheapest for so many hours that bears its hardest outages. `known` is confirmed for longer."""
        if not self.study.file.proof.run:
            selection = self._search.cheapest(hours)
            return (selection, "not") if selection else None
        growth = _Growth()
        for _ in range(MOST_CURVE_ROUNDS):
            selection = self._proposal(hours)
            if selection is None or (known and selection.cost >= known.cost):
                break
            verdict = self._confirmation.screen(self._plan(selection), self._search.corrections, hours)
            self._note_trial(selection, verdict)
            if verdict.is_met:
                return selection, "hardest outages"
            self._learn(selection, verdict, growth.after(selection.cost))
        else:
            if not known and (selection := self._search.cheapest(hours)):
                return selection, "not"
        return (known, "in full") if known else None

    def _in_operation(self, chosen: Selection, loop: ClosedLoop, progress: Progress) -> dict[str, Any]:
        """What the units save on the seasonal days: by the planner's bill, and in closed loop."""
        study = self.study
        plan = self._plan(chosen)
        case = study.case_with(plan)
        days = seasonal_days(case, None)
        weights = [day.weight for day in days]
        before = simulate_days(study, study.base_plan, days, loop, within(progress, 0, 0.5))
        after = simulate_days(study, plan, days, loop, within(progress, 0.5, 1))

        def rise_per_year(key: str) -> float:
            rises = [new[key] - old[key] for old, new in zip(before, after, strict=True)]
            return DAYS_A_YEAR * float(np.average(rises, weights=weights))

        figures = self._figures(chosen)
        kind_kw = [figures[f"{kind}_kw"] for kind in study.catalogue.kinds]
        planned = EnergyBill(study, case, days).saving_per_year(kind_kw, figures["storage_kwh"])
        simulated = {
            "energy_saving_per_year": -rise_per_year("energy_cost"),
            "more_hours_outside_limits": rise_per_year("hours_outside_limits"),
        }
        return {"planner": {"energy_saving_per_year": planned}, "simulated": simulated}

    def _plan(self, selection: Selection) -> dict[str, Any]:
        return self.study.with_units(selection.allocation)

    def _figures(self, selection: Selection) -> dict[str, float]:
        catalogue = self.study.catalogue
        costs = self.study.file.costs
        units = catalogue.table(selection.allocation, self.study.case.plant)
        kind_kw = catalogue.kw(selection.allocation).sum(axis=1).tolist()
        storage_kwh = float(units["kwh"].sum())
        saving = self._bill.saving_per_year(kind_kw, storage_kwh)
        ownership = float(units["ownership_cost"].sum())
        ratings = dict(zip(catalogue.kinds, kind_kw, strict=True))
        return {
            "life_cycle_cost": round(ownership - saving * annuity_years(costs.life_years, costs.discount_rate), 2),
            "capital": float(units["capital"].sum()),
            "ownership_cost": ownership,
            "energy_saving_per_year": saving,
            **{f"{kind}_kw": ratings.get(kind, 0.0) for kind in UNIT_KINDS},
            "storage_kwh": storage_kwh,
            "units": len(units),
        }

    def _front(self, curve: dict[float, tuple[Selection, str]], is_met: bool) -> pd.DataFrame:
        rows = []
        for point, (hours, (selection, checked)) in enumerate(curve.items(), 1):
            is_chosen = hours == self._target_h
            row = {"point": point, "plan": plan_file(point), "chosen": is_chosen, "feasible": is_met or not is_chosen}
            predicted = 1 - selection.failures(hours) / len(selection.lasted_h)
            rows.append(row | {"hours": hours, **self._figures(selection), "predicted": predicted, "checked": checked})
        return pd.DataFrame(rows)

    def _microgrids(self, units: pd.DataFrame) -> pd.DataFrame:
        rows = []
        for name in self.study.case.plant.microgrid_names:
            own = units[units["microgrid"] == name]
            ratings = {f"{kind}_kw": float(own.loc[own["kind"] == kind, "kw"].sum()) for kind in UNIT_KINDS}
            totals = {"storage_kwh": float(own["kwh"].sum()), "capital": float(own["capital"].sum())}
            rows.append({"microgrid": name, **ratings, **totals})
        return pd.DataFrame(rows)

    def _note_trial(self, selection: Selection, verdict: Verdict) -> None:
        units = self.study.catalogue.table(selection.allocation, self.study.case.plant)
        causes = Counter(entry["cause"] for entry in verdict.entries if entry["survived_h"] < verdict.hours)
        self._trials.append(
            {
                "round": len(self._trials) + 1,
                "hours": verdict.hours,
                "design": wording.totals(units),
                "life_cycle_cost": self._figures(selection)["life_cycle_cost"],
                "predicted": verdict.predicted,
                "starts": len(verdict.entries),
                "lost": verdict.lost,
                "causes": ", ".join(f"{cause} ({times})" for cause, times in causes.most_common()) or None,
                "verdict": "accepted" if verdict.is_met else "rejected",
            }
        )

    def _notes_on(
        self, chosen: Selection, survival: dict[str, Any] | None, is_met: bool, proof: dict[str, Any] | None
    ) -> Iterator[str]:
        """What a reader must know before acting on the design."""
        if not is_met:
            yield wording.unmet_target(survival)
        yield from wording.notes_on_inputs(self.study)
        if kinds := " and ".join(self._search.kinds_at_the_limit(chosen)):
            yield f"More {kinds} might pay for itself, beyond what was tried. Cap it with `rules.total_kw`."
        if proof:
            yield from wording.notes_on_operation(self.study, self._figures(chosen), proof)


class _Growth:
    """The least factor on the margins after each rejected design. It keeps a fine ladder from taking many rounds."""

    def __init__(self) -> None:
        self._cost: float | None = None
        self._rise = 0.0

    def after(self, cost: float) -> float:
        is_small_step = self._cost is not None and cost - self._cost < SMALL_STEP * abs(self._cost)
        self._rise = max(2 * self._rise, FIRST_GROWTH) if is_small_step else self._rise / 2
        self._cost = cost
        return 1 + self._rise
