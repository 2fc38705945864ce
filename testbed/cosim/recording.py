"""Run a simulation to its end, into a run folder."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from testbed.cosim.simulation import Simulation
from testbed.results.folder import Results, RunFolder, open_run
from testbed.results.record import StepRecord
from testbed.results.tally import Tally


def record_run(
    simulation: Simulation,
    out: Path,
    *,
    overwrite: bool = False,
    resume: bool = False,
    report: bool = True,
    sinks: Sequence[Callable[[StepRecord], None]] = (),
    closing_notes: Callable[[], dict[str, Any]] = dict,
) -> Results:
    """Every step goes to the `sinks` too. What `closing_notes` returns at the end joins the summary."""
    case = simulation.case
    tally, folder = Tally(case), RunFolder(case, out, overwrite)

    def take(record: StepRecord) -> None:
        tally.take(record)
        folder.take(record)
        for sink in sinks:
            sink(record)

    began_s = time.perf_counter()
    try:
        simulation.advance(case.end_ms, take)
    finally:
        folder.flush()
        state = {"complete": simulation.time_ms >= case.end_ms, "stepping_s": time.perf_counter() - began_s}
        folder.write_summary(state | tally.summary() | closing_notes())
    return open_run(out)
