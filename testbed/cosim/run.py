"""Run a scenario into a run folder."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from simulators.errors import InputError
from testbed.cosim.recording import record_run
from testbed.cosim.simulation import Simulation
from testbed.results.folder import Results
from testbed.scenario.builtin import Source
from testbed.scenario.case import ScenarioSource, load_case
from testbed.scenario.documents import Overrides

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


def run(
    scenario: ScenarioSource,
    out: Source | None = None,
    *,
    overrides: Overrides | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
    realtime: float | None = None,
    mqtt: str | None = None,
    run_id: str | None = None,
    allow_commands: bool = False,
    dashboard: bool | str = False,
) -> Results:
    """Run the co-simulation, and return its tables as DataFrames. Without `out`, nothing is left on disk.

    resume: go on with the run in `out` from where it was stopped.
    realtime: hold the run to the wall clock at this speed; 60 is a minute a second.
    mqtt: publish to `mqtt://host:port`, `mqtts://host:port`, or a broker that `embedded` starts.
    run_id: the run's name in topics. Default: the name of `out`, or else of the scenario.
    allow_commands: obey commands that come over MQTT or from the dashboard.
    dashboard: serve the live page, on loopback or at `host:port`.
    """
    if resume and out is None:
        raise InputError("--resume: name the folder of the run with --out.")
    case = load_case(scenario, overrides)
    simulation = Simulation(case)
    sinks = [lambda record: progress(record.grid.until_ms / case.end_ms)] if progress else []
    with ExitStack() as stack:
        folder, live = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out), None
        if realtime is not None or mqtt is not None or allow_commands or dashboard:
            from testbed.cosim.live import Live, Ties

            run_id = run_id or (case.name if out is None else folder.resolve().name)
            live = Live(simulation, Ties(run_id, realtime, mqtt, allow_commands, dashboard), stack)
            sinks.append(live.take)
        results = record_run(
            simulation,
            folder,
            overwrite=overwrite,
            resume=resume,
            report=out is not None,
            sinks=sinks,
            closing_notes=live.close if live else dict,
        )
        if live:
            live.warn_of_losses()
        return results.in_memory() if out is None else results
