"""Carry out a study: search, confirm in closed loop, and report."""

from dataclasses import replace
from typing import Protocol

from testbed.planning.closed_loop import ClosedLoop
from testbed.planning.folder import KIND, PlanFolder
from testbed.planning.formulation_keys import LEAST_COST, SWITCHGEAR
from testbed.planning.least_cost.planner import LeastCostPlanner
from testbed.planning.published import GeneticPlanner
from testbed.planning.results import PlanResults
from testbed.planning.study import Study, StudySource, load_study
from testbed.planning.switchgear.planner import SwitchgearPlanner
from testbed.results.folder import ResultFolder, claim
from testbed.scenario.builtin import Source
from testbed.scenario.documents import Overrides
from testbed.studies.cluster import Workers
from testbed.studies.combinations import Progress

# Beyond a few threads they only wait for the interpreter's lock.
MOST_THREADS = 4


class Planner(Protocol):
    """Carries out a study of one formulation. To make one checks all that only it can check, and writes nothing."""

    study: Study

    def carry_out(self, folder: PlanFolder, loop: ClosedLoop, threads: int, progress: Progress) -> PlanResults: ...


def plan(
    study: StudySource,
    out: Source | None = None,
    *,
    overrides: Overrides | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> PlanResults:
    """Choose units or switchgear for a feeder, and confirm the choice in closed loop.

    Parameters
    ----------
    study : str, path or dict
        A built-in name, a file, or the study itself.
    out : path, optional
        The folder to write. Without it, nothing is left on disk.
    overrides : dict or list of str, optional
        Keys of the study to change, such as ``{"rules.total_kw": 3000}``.
    workers, scheduler, resume, overwrite, progress : optional
        As for `replay`. The workers make the closed-loop runs, and the search takes as many threads, up to four.
        On resuming, `search.generations` may have been raised.

    Returns
    -------
    PlanResults
        The front, and the plan chosen from it.

    Notes
    -----
    On Ctrl-C a genetic search writes its best plans so far to `out`, and then the KeyboardInterrupt is raised again.
    """
    pool = Workers(workers, scheduler)
    planner = planner_of(load_study(study, overrides))
    with claim(out, KIND, resume, overwrite) as folder, pool:
        results = carry_out(planner, folder, pool, progress or (lambda _: None))
    return replace(results, folder=None) if out is None else results


def planner_of(study: Study) -> Planner:
    """That of the study's formulation."""
    if study.file.formulation == LEAST_COST:
        return LeastCostPlanner(study)
    if study.file.formulation == SWITCHGEAR:
        return SwitchgearPlanner(study)
    return GeneticPlanner(study)


def carry_out(planner: Planner, claimed: ResultFolder, pool: Workers, progress: Progress) -> PlanResults:
    """Carry out a study in a claimed folder, or go on with it."""
    folder = PlanFolder(planner.study, claimed)
    loop = ClosedLoop(folder.begin(), pool)
    furthest = 0.0

    def advance(done: float) -> None:
        """A stage that has to be repeated does not set the bar back."""
        nonlocal furthest
        furthest = max(furthest, done)
        progress(furthest)

    results = planner.carry_out(folder, loop, min(pool.count, MOST_THREADS), advance)
    progress(1.0)
    return results
