"""Write a simulation's steps into a run folder from which it can be resumed."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simulators.errors import InputError, TestbedError
from simulators.state import Stateful
from testbed.engine.interrupt import Interrupt
from testbed.engine.simulation import Simulation
from testbed.results.accounts import Accounts
from testbed.results.bound import LossBound
from testbed.results.columns import VALUES_A_COPY, steps_holding
from testbed.results.folder import REPORT, ResultFolder, claim
from testbed.results.record import StepRecord
from testbed.results.stream import Stream
from testbed.results.summary import RunSummary
from testbed.runs.folder import CHECKPOINT, MANIFEST, RunFolder
from testbed.runs.results import Results
from testbed.runs.termination import Termination
from testbed.scenario.events import disturbance

if TYPE_CHECKING:
    from testbed.interfaces.live import Live

# Of wall time. With a step of up to as long again, a crash loses under ten seconds.
CHECKPOINT_EVERY_S = 4.0
Sink = Callable[[StepRecord], None]


def record_run(
    simulation: Simulation,
    out: Path,
    *,
    overwrite: bool = False,
    resume: bool = False,
    report: bool = True,
    sinks: Sequence[Sink] = (),
    run_id: str | None = None,
    live: "Live | None" = None,
    termination: Termination | None = None,
) -> Results:
    """Run a simulation to its end, and write its run folder as it goes.

    Parameters
    ----------
    simulation : Simulation
        At its start. On resuming, it is brought to the folder's checkpoint.
    out : Path
        The run folder.
    overwrite, resume : bool
        Replace the run in `out`, or go on with it.
    report : bool
        Whether to write `report.html`.
    sinks : list of callable
        Each is given every step's record.
    run_id : str, optional
        The run's name in topics and tags, for the folder to remember.
    live : Live, optional
        The run's ties to the outside.
    termination : Termination, optional
        Stops the run when SIGTERM has come.

    Returns
    -------
    Results
        The folder, opened.
    """
    options: dict[str, Any] = {"overwrite": overwrite, "resume": resume, "report": report}
    with recording(simulation, out, run_id=run_id, live=live, **options) as recorder:
        if not recorder.is_complete:
            recorder.run(sinks, termination or Termination())
    return Results(out)


@contextmanager
def recording(
    simulation: Simulation,
    out: Path,
    *,
    overwrite: bool = False,
    resume: bool = False,
    report: bool = True,
    run_id: str | None = None,
    live: "Live | None" = None,
) -> Iterator["Recorder"]:
    """Lock a run folder, and give its recorder. The report is written on leaving. The rest is as for `record_run`."""
    with claim(out, "run", resume, overwrite, mark=MANIFEST) as folder:
        recorder = Recorder(simulation, folder, RunFolder(simulation.case, folder, run_id), live)
        try:
            yield recorder
            if recorder.is_complete:
                folder.remove([CHECKPOINT])
            if report and not (out / REPORT).exists():
                _write_report(out)
        except BaseException as error:
            # Nothing may be written once the folder is unlocked. The first failure is the one to report.
            with suppress(Exception):
                recorder.stream.end_flush()
            if report and isinstance(error, KeyboardInterrupt):
                with suppress(OSError, TestbedError):
                    _write_report(out)
            raise


def _write_report(out: Path) -> None:
    from testbed.report.run import write_report

    write_report(out)


class Recorder(Stateful):
    """Its state is the checkpoint. That is taken only between two steps, when every simulator is at rest.

    Attributes
    ----------
    commands : CommandLog
        Events that are added here join the folder's scenario.
    is_complete : bool
        Whether the folder holds the whole run.
    """

    STATE = ("simulation", "totals", "accounts", "bound", "stream", "stepping_s", "_commands_known", "_filed_known")

    def __init__(self, simulation: Simulation, folder: ResultFolder, documents: RunFolder, live: "Live | None") -> None:
        self.simulation = simulation
        self.totals = RunSummary(simulation.case)
        self.accounts = Accounts(simulation.case)
        self.bound = LossBound(simulation.case)
        self.stream = Stream(simulation.case, folder.path)
        self.stepping_s = 0.0
        self.commands = documents.commands
        self.is_complete = documents.is_complete
        self._commands_known = 0
        """How many commands the field had heard of at the checkpoint."""
        self._filed_known = 0
        """How many events of the scenario's `event_files` it has heard of."""
        self._events_kept = len(simulation.case.scenario.events)
        self._folder = folder
        self._documents = documents
        self._live = live
        self._waiting: list[StepRecord] = []
        self._batch_steps = steps_holding(simulation.case.plant, VALUES_A_COPY)
        self._is_whole = True
        """No step has been taken by only some of the parts."""
        self._at_rest = False
        if self.is_complete:
            return
        if documents.has_checkpoint:
            self._resume()
        else:
            documents.begin()
            folder.write_files(self.accounts.files())
        self._expect_filed()
        # The first checkpoint is due at once, so that every table exists from the first step on.
        self._due_s = time.perf_counter()
        self._began_s = self._due_s - self.stepping_s

    def _resume(self) -> None:
        try:
            self.restore(self._documents.read_checkpoint())
        except (KeyError, TypeError, ValueError):
            raise self._folder.damaged(CHECKPOINT) from None
        if name := self.stream.reopen():
            raise self._folder.damaged(name)
        self._documents.reopen()
        self.stream.cut_back()
        case = self.simulation.case
        try:
            unheard = self.commands.events_after(self._commands_known)
            self.simulation.field.expect([disturbance(event, case.plant, case.scenario.start) for event in unheard])
        except InputError:
            raise self._folder.damaged("commands.jsonl") from None

    def _expect_filed(self) -> None:
        """The field hears of them a step ahead. With all on its agenda, each step and checkpoint would be slow."""
        simulation = self.simulation
        while self._filed_known < len(simulation.case.filed):
            filed = simulation.case.filed[self._filed_known]
            if filed.at_ms > simulation.time_ms + simulation.case.step_ms:
                return
            simulation.field.expect([filed])
            self._filed_known += 1

    def run(self, sinks: Sequence[Sink], termination: Termination) -> None:
        """Step the simulation to its end. Whatever stops it, all whole steps are kept."""
        simulation = self.simulation
        live = self._live
        from_ms = simulation.time_ms

        def take(record: StepRecord) -> None:
            self.take(record)
            self._at_rest = True
            if record.grid.time_ms == from_ms and (live or sinks):
                self.stream.end_flush()  # They may open the folder, or take for granted that it can be resumed.
            for sink in sinks:
                sink(record)

        def wait(interrupt: Interrupt, time_ms: int) -> None:
            termination.pass_on_to(interrupt)
            interrupt.check()
            if live:
                live.wait(interrupt, time_ms)
            self._at_rest = False

        if live:
            live.begin(self.commands, self.stream.steps, self.stream.events)
        simulation.wait = wait
        try:
            simulation.advance(simulation.case.end_ms, take)
        except BaseException as error:
            if self._is_whole:
                with suppress(OSError):  # the first failure is the one to report
                    self._break_off("stopped" if isinstance(error, KeyboardInterrupt) else "failed")
            raise
        self.finish()

    def take(self, record: StepRecord) -> None:
        """Record a step. Every simulator must be at rest."""
        self._is_whole = False
        self._waiting.append(record)
        if self._live:
            self._live.take(record)
        self._expect_filed()
        if time.perf_counter() >= self._due_s:
            self._begin_checkpoint()
            self._due_s = time.perf_counter() + CHECKPOINT_EVERY_S
        elif len(self._waiting) >= min(self._batch_steps, self.stream.room):
            self._catch_up()
            if not self.stream.room:
                self._write_inputs(forced=False)
                self.stepping_s = time.perf_counter() - self._began_s
                self.stream.begin_flush(afterwards=partial(self._folder.write_summary, self._summary()))
        self._is_whole = True

    def _catch_up(self) -> None:
        """Each part takes the waiting steps in one go. Its code then stays in the processor's cache."""
        records, self._waiting = self._waiting, []
        for part in (self.totals, self.accounts, self.bound, self.stream):
            for record in records:
                part.take(record)

    def finish(self) -> None:
        """Write all that has been taken. Unless the end has been reached, more steps may follow."""
        complete = self.simulation.time_ms >= self.simulation.case.end_ms
        self._flush(forced=True)
        if self._live:
            self._live.close("finished")
        self._folder.write_summary(self._summary(complete, with_bound=True))
        self.is_complete = complete

    def _break_off(self, state: str) -> None:
        """The checkpoint comes first, since a supervisor may not wait while the queues to the servers drain."""
        if self._at_rest:
            self._begin_checkpoint()
            self.stream.end_flush()
        else:
            self._flush(forced=False)
        if self._live:
            self._live.close(state)
        has_ended = state == "stopped" and self.simulation.case.is_endless
        self._folder.write_summary(self._summary(with_bound=has_ended, state=state))

    def _begin_checkpoint(self) -> None:
        """Take the state now, and write it beside the run, after the rows that it counts."""
        self._catch_up()
        self.stream.end_flush()
        self._write_inputs(forced=True)
        if self._live:
            self._live.secure()
        self.stepping_s = time.perf_counter() - self._began_s
        self._commands_known = self.commands.count
        accounts, summary, state = self.accounts.files(), self._summary(), self.save()

        def write() -> None:
            self._folder.write_files(accounts)
            self._folder.write_summary(summary)
            state["stream"] |= self.stream.on_disk()
            self._documents.write_checkpoint(state)
            self.stream.merge()

        self.stream.begin_flush(afterwards=write)

    def _write_inputs(self, forced: bool) -> None:
        """The commands and the scenario, which are written before the steps that they give."""
        joined = self.simulation.case.scenario.events[self._events_kept :]
        self._events_kept += len(joined)
        for event in joined:
            self.commands.add(event)
        self.commands.write(forced)
        self._documents.update_scenario(self.stream.until_ms)

    def _flush(self, forced: bool) -> None:
        self._catch_up()
        self._write_inputs(forced)
        self.stream.begin_flush()
        accounts = self.accounts.files()
        self.stream.end_flush()
        self._folder.write_files(accounts)
        self.stepping_s = time.perf_counter() - self._began_s

    def _summary(self, complete: bool = False, with_bound: bool = False, **more: str) -> dict[str, Any]:
        summary = {"complete": complete, **more, "stepping_s": self.stepping_s} | self.totals.summary()
        if with_bound:
            summary |= self.bound.summary()
        if self._live:
            summary |= self._live.counts()
        return summary
