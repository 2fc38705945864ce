"""Repeat a study over the values of one key, such as the renewable share or the installed capacity."""

import shutil
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from simulators.errors import InputError
from testbed.planning.folder import REPORT, SUMMARY, earlier_summary, write_summary, write_table
from testbed.planning.formulations import FORMULATIONS
from testbed.planning.report import write_sweep_report
from testbed.planning.results import PlanResults
from testbed.planning.run import Progress, carry_out, thread_count, within
from testbed.planning.study import Study, StudySource, load_study
from testbed.scenario.builtin import Source
from testbed.scenario.documents import Overrides
from testbed.scenario.overrides import override_pairs

KIND, TABLE = "study sweep", "sweep.csv"


@dataclass(frozen=True, eq=False)
class PlanSweepResults:
    folder: Path | None
    summary: dict[str, Any]
    table: pd.DataFrame
    """A row for each value, with its chosen plan's figures."""
    studies: list[PlanResults]


def load_sweep(source: StudySource, overrides: Overrides | None) -> list[Study]:
    """Every value is checked before any is searched."""
    if not (series := load_study(source, overrides).file.sweep):
        raise InputError(
            "The study has no `sweep`. Add one, such as sweep: {key: rules.total_kw, values: [2000, 4000]}."
        )
    if series.key.partition(".")[0] in ("sweep", "formulation"):
        raise InputError(f"sweep.key: {series.key} cannot be swept. Name another key, such as rules.total_kw.")
    studies = []
    for value in series.values:
        try:
            studies.append(load_study(source, override_pairs(overrides) | {series.key: value}))
        except InputError as error:
            raise InputError(*(f"sweep, with {series.key} at {value}: {text}" for text in error.problems)) from None
    return studies


def plan_sweep(
    study: StudySource,
    out: Source | None = None,
    *,
    overrides: Overrides | None = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> PlanSweepResults:
    """Carry out the study for each value of its `sweep`, each in a folder of its own. Options are as for `plan`."""
    if resume and out is None:
        raise InputError("--resume needs --out, to name the sweep that it goes on with.")
    threads, studies, found = thread_count(workers), load_sweep(study, overrides), list[PlanResults]()
    series = studies[0].file.sweep
    assert series
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch if out is None else out)
        if earlier_summary(path, KIND, resume, overwrite) and overwrite:
            for earlier in path.glob(f"value-[0-9]*/{SUMMARY}"):
                shutil.rmtree(earlier.parent)
            for name in (TABLE, REPORT):
                (path / name).unlink(missing_ok=True)
        summary = {"complete": False, "study": studies[0].case.name, **series.plain()}
        write_summary(path, KIND, summary)
        for turn, loaded in enumerate(studies):
            stage = within(progress or (lambda _: None), turn / len(studies), (turn + 1) / len(studies))
            found.append(carry_out(loaded, path / f"value-{turn + 1:02}", threads, resume, False, stage))
        table = pd.DataFrame(_row(value, results) for value, results in zip(series.values, found, strict=True))
        write_table(path / TABLE, table)
        notes = [
            f"At {v}: {note}"
            for v, results in zip(series.values, found, strict=True)
            for note in results.summary["notes"]
        ]
        swept = PlanSweepResults(
            path, write_summary(path, KIND, summary | {"complete": True, "notes": notes}), table, found
        )
        write_sweep_report(FORMULATIONS[studies[0].file.formulation].goals, swept.summary, table, found, path / REPORT)
    return swept if out else replace(swept, folder=None, studies=[replace(each, folder=None) for each in found])


def _row(value: Any, results: PlanResults) -> dict[str, Any]:
    assert results.folder
    summary, microgrids = results.summary, results.microgrids
    simulated = summary["proof"]["simulated"] if summary["proof"] else {}
    return (
        {"value": value, "folder": results.folder.name, "feasible": summary["feasible"], **summary["figures"]}
        | {"feeder_fsi": microgrids["fsi"].iloc[-1], "least_fsi": microgrids["fsi"].iloc[:-1].min()}
        | {f"simulated_{figure}": amount for figure, amount in simulated.items()}
    )
