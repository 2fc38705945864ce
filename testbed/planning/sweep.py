"""Repeat a study over the values of one key, such as the renewable share or the installed capacity."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from simulators.errors import InputError
from testbed.planning.folder import KIND as STUDY_KIND
from testbed.planning.folder import PlanFolder
from testbed.planning.labels import LABELS, MAIN_FIGURES, text
from testbed.planning.plots import PlanSweepPlots
from testbed.planning.report import write_sweep_report
from testbed.planning.results import PlanResults, read_plan
from testbed.planning.run import Planner, carry_out, planner_of
from testbed.planning.study import Study, StudySource, load_study
from testbed.report.notebook import Outline, Outlined
from testbed.report.page import plain
from testbed.results.csv_tables import write_table
from testbed.results.files import read_object
from testbed.results.folder import REPORT, SUMMARY, ResultFolder, claim, read_summary
from testbed.scenario.builtin import Source
from testbed.scenario.documents import Overrides
from testbed.studies.cluster import Workers
from testbed.studies.combinations import Progress, combinations_of, load_each, refuse_source_within, turn_of, value_text

KIND = "study sweep"
TABLE = "sweep.csv"
STEM = "value"


@dataclass(frozen=True, eq=False, repr=False)
class PlanSweepResults(Outlined):
    """What `plan_sweep` returns.

    Attributes
    ----------
    folder : Path or None
        Where it was written.
    summary : dict
        The swept `key`, its `values`, and the `notes` of every study.
    table : DataFrame
        A row for each value, with its chosen plan's figures.
    studies : list of PlanResults
        One for each value.
    """

    folder: Path | None
    summary: dict[str, Any]
    table: pd.DataFrame
    studies: list[PlanResults]

    @property
    def plot(self) -> PlanSweepPlots:
        """The report's charts as plotly figures, such as ``plot.figure()``. Print it to see them all."""
        return PlanSweepPlots(self.summary, self.table, self.studies)

    def _outline(self) -> Outline:
        return self._study_outline(self.summary, self.folder, {})


def load_sweep(source: StudySource, overrides: Overrides | None) -> list[Planner]:
    """The planner at each value of its `sweep`, so that every value is checked before any is searched."""
    series = load_study(source, overrides).file.sweep
    if not series:
        raise InputError(
            "The study has no `sweep`. Add one, such as sweep: {key: rules.total_kw, values: [2000, 4000]}."
        )
    if series.key.partition(".")[0] in ("sweep", "formulation"):
        raise InputError(f"sweep.key: {series.key} cannot be swept. Name another key, such as rules.total_kw.")
    combinations = combinations_of({series.key: series.values}, STEM)
    return load_each(combinations, overrides, lambda changed: planner_of(load_study(source, changed)), "sweep")


def plan_sweep(
    study: StudySource,
    out: Source | None = None,
    *,
    overrides: Overrides | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> PlanSweepResults:
    """Carry out the study for each value of its `sweep`, each in a folder of its own.

    Parameters
    ----------
    study, out, overrides, workers, scheduler, resume, overwrite, progress
        As for `plan`.

    Returns
    -------
    PlanSweepResults
        The chosen plans side by side, and each study in full.
    """
    pool = Workers(workers, scheduler)
    planners = load_sweep(study, overrides)
    studies = [planner.study for planner in planners]
    series = studies[0].file.sweep
    assert series
    names = _folder_names(series.values)
    with claim(out, KIND, resume, overwrite) as folder, pool:
        _begin(folder, dict(zip(names, studies, strict=True)))
        summary = plain({"complete": False, "study": studies[0].case.name, **series.plain()})
        folder.write_summary(summary)
        found = []
        for turn, (name, planner) in enumerate(zip(names, planners, strict=True)):
            stage = turn_of(progress, turn, len(studies))
            with claim(folder.path / name, STUDY_KIND, resume, overwrite=False) as part:
                found.append(carry_out(planner, part, pool, stage))
        table = _table(series.values, found)
        write_table(folder.path / TABLE, table)
        notes = _notes(series.values, found)
        clauses = [clause for results in found for clause in results.summary["assumed_perfect"].split("; ")]
        summary |= {"complete": True, "answer": _answer(series.key, table, found[0].summary["formulation"])}
        summary = folder.write_summary(summary | {"assumed_perfect": "; ".join(dict.fromkeys(clauses)), "notes": notes})
        write_sweep_report(summary, table, found, folder.path / REPORT)
    if out is None:
        return PlanSweepResults(None, summary, table, [replace(results, folder=None) for results in found])
    return PlanSweepResults(folder.path, summary, table, found)


def read_plan_sweep(folder: Path) -> PlanSweepResults:
    """What `plan_sweep` returned when it wrote this folder. One that was stopped has the values that it finished."""
    summary = read_summary(folder, KIND)
    values = summary.get("values", [])
    found = []
    for name in _folder_names(values):
        part = read_object(folder / name / SUMMARY) or {}
        if not summary.get("complete") and not part.get("complete"):
            break
        found.append(read_plan(folder / name))
    return PlanSweepResults(folder, summary, _table(values[: len(found)], found), found)


def _notes(values: list[Any], found: list[PlanResults]) -> list[str]:
    """Each note once, with the values at which it holds."""
    holding: dict[str, list[str]] = {}
    for value, results in zip(values, found, strict=True):
        for note in results.summary["notes"]:
            holding.setdefault(note, []).append(str(value))
    return [f"At {', '.join(at)}: {note}" for note, at in holding.items()]


def _answer(key: str, table: pd.DataFrame, formulation: str) -> str:
    figure = MAIN_FIGURES[formulation][0]
    first = table.iloc[0]
    last = table.iloc[-1]
    values = f"As {key} goes from {value_text(first['value'])} to {value_text(last['value'])}"
    shown = [text(figure, value) for value in table[figure]]
    course = f"stays at {shown[0]}" if len(set(shown)) == 1 else f"goes from {shown[0]} to {shown[-1]}"
    answer = f"{values}, “{LABELS[figure]}” {course}"
    if broken := int((~table["feasible"]).sum()):
        answer += f", and {broken} of the {len(table)} plans break a rule"
    return f"{answer}."


def _folder_names(values: list[Any]) -> list[str]:
    return [combination.folder for combination in combinations_of({"value": values}, STEM)]


def _begin(folder: ResultFolder, studies: dict[str, Study]) -> None:
    """Nothing is withdrawn until every study that has been begun is known to be able to go on."""
    for name, study in studies.items():
        if folder.is_resumed and (folder.path / name).exists():
            with claim(folder.path / name, STUDY_KIND, resume=True, overwrite=False) as part:
                PlanFolder(study, part)
        refuse_source_within(folder, study.case.folder, STEM)
    if "values" in folder.earlier:
        # Version 0.1.0 did not list its files.
        folder.earlier.setdefault("files", _folder_names(folder.earlier["values"]))
    folder.start({}, [TABLE], list(studies))


def _table(values: list[Any], studies: list[PlanResults]) -> pd.DataFrame:
    rows = []
    for value, name, results in zip(values, _folder_names(values), studies, strict=True):
        summary = results.summary
        row = {"value": value, "folder": name, "feasible": summary["feasible"], **summary["figures"]}
        if "fsi" in results.microgrids:
            fsi = results.microgrids["fsi"]
            row["feeder_fsi"] = fsi.iloc[-1]
            row["least_fsi"] = fsi.iloc[:-1].min()
        if validation := summary["proof"]:
            row |= {f"simulated_{figure}": amount for figure, amount in validation["simulated"].items()}
        rows.append(row)
    return pd.DataFrame(rows)
