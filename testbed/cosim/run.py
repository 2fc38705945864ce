"""Run a scenario into a run folder."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from testbed.cosim.recording import record_run
from testbed.cosim.simulation import Simulation
from testbed.results.folder import Results
from testbed.scenario.builtin import Source
from testbed.scenario.case import Case, ScenarioSource, load_case
from testbed.scenario.documents import Overrides

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


def run(
    scenario: ScenarioSource,
    out: Source | None = None,
    *,
    overrides: Overrides | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Run the co-simulation, and return its tables as DataFrames. Without `out`, nothing is left on disk."""
    case = load_case(scenario, overrides)
    if out is not None:
        return run_case(case, Path(out), overwrite, progress)
    with tempfile.TemporaryDirectory() as folder:
        return run_case(case, Path(folder), False, progress).in_memory()


def run_case(case: Case, out: Path, overwrite: bool = False, progress: Progress | None = None) -> Results:
    sinks = [lambda record: progress(record.grid.until_ms / case.end_ms)] if progress else []
    return record_run(Simulation(case), out, overwrite=overwrite, sinks=sinks)
