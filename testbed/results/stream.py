"""Steps on their way to disk. Each table is a folder of numbered parts, and the event log grows by lines."""

import json
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pyarrow as pa

from simulators.arrays import to_ms
from simulators.state import Stateful, to_plain
from testbed.results.columns import steps_holding
from testbed.results.files import force
from testbed.results.parts import MOST_MERGED_ROWS, Part, PartFolder, read_part, write_part
from testbed.results.record import StepRecord
from testbed.results.sampling import Sampler
from testbed.results.tables import columns_for, tables_from, tables_of, transient_tables
from testbed.scenario.case import Case

EVENTS = "events.jsonl"
# Steps wait in memory until they reach either of these.
ROWS_A_PART = 100_000
STEPS_A_PART = 1000


class Stream(Stateful):
    """The writer of a run's tables. A saved state is whole only with `on_disk` as it stands after the next flush."""

    _ON_DISK = ("_parts", "_rows", "_log_bytes")
    STATE = (*_ON_DISK, "_sampler", "steps", "events")

    def __init__(self, case: Case, folder: Path) -> None:
        self._case = case
        self._folder = folder
        every_ms = to_ms(case.scenario.record_every or 0)
        self._sampler = Sampler(every_ms) if every_ms > case.step_ms else None
        most_steps = min(STEPS_A_PART, steps_holding(case.plant, ROWS_A_PART))
        self._columns, self._spare_columns = columns_for(case, most_steps), columns_for(case, most_steps)
        self._writing: Future[None] | None = None
        self._parts = 0
        self._log_bytes = 0
        self._rows = dict.fromkeys(tables_of(case), 0)
        self._with_transients: list[StepRecord] = []
        self._lines: list[str] = []
        self._tables = {name: PartFolder(folder / f"{name}.parquet") for name in tables_of(case)}
        self.steps = 0
        self.events = 0
        self.until_ms = 0

    def take(self, record: StepRecord) -> None:
        """Keep a step in memory until the next flush."""
        self.until_ms = record.grid.until_ms
        self.steps += 1
        self.events += len(record.events)
        for event in record.events:
            time = self._case.time(record.grid.time_ms).isoformat()
            line = {"time": time, "type": event.type, "subject": event.subject, "reason": event.reason}
            self._lines.append(json.dumps(line) + "\n")
        if not self._sampler or self._sampler.keeps(record):
            self._columns.take(record)
            if record.conditions.transients:
                self._with_transients.append(record)

    @property
    def room(self) -> int:
        """How many more steps can wait before a flush must begin."""
        return self._columns.room

    def begin_flush(self, afterwards: Callable[[], object] = lambda: None) -> None:
        """Write the waiting steps in a thread, and so make room for more. An earlier flush is ended first.

        That thread calls `afterwards` once they are on the disk. It does not make the tables, because passing the
        interpreter's lock back and forth would hold up the run for longer than they take.
        """
        self.end_flush()
        tables = self._next_parts() if self._columns else {}
        next_row_ms = int(self._columns["grid.time_ms"][0]) if self._columns else self.until_ms
        log_text = "".join(self._lines).encode()

        def write() -> None:
            self._write(log_text, tables, next_row_ms)
            afterwards()

        writer = ThreadPoolExecutor(1)
        self._writing = writer.submit(write)
        writer.shutdown(wait=False)
        self._columns, self._spare_columns = self._spare_columns, self._columns
        self._columns.clear()
        self._with_transients = []
        self._lines = []

    def end_flush(self) -> None:
        """Wait until what has been flushed would outlast a power cut. Raise the error if it could not be written."""
        if self._writing:
            self._writing.result()

    def on_disk(self) -> dict[str, Any]:
        """The part of the state that a flush changes."""
        return {name: to_plain(getattr(self, name)) for name in self._ON_DISK}

    def _next_parts(self) -> dict[str, pa.Table]:
        transients = transient_tables(self._case, self._with_transients, self._rows["transients"])
        tables = transients | tables_from(self._case, self._columns, self.until_ms)
        # Every table has a first part, so that it has its columns.
        return {name: table for name, table in tables.items() if len(table) or not self._parts}

    def _write(self, log_text: bytes, tables: dict[str, pa.Table], next_row_ms: int) -> None:
        """All of it, or else none. `steps` comes last, so after a kill each of its rows is whole."""
        paths = [self._tables[name].part_path(self._parts) for name in tables]
        folders = {self._folder, self._folder / "steps.parquet", *(path.parent for path in paths)}
        try:
            with (self._folder / EVENTS).open("ab") as log:
                log.write(log_text)
            if self._sampler and self._parts and next_row_ms:
                self._lengthen_last_row(next_row_ms)
            for path, table in zip(paths, tables.values(), strict=True):
                write_part(path, table, forced=False)
            force([self._folder / EVENTS, *paths, *folders])
        except BaseException:
            self.cut_back()
            raise
        self._log_bytes += len(log_text)
        for name, table in tables.items():
            self._rows[name] += len(table)
            self._tables[name].note(Part(self._parts, len(table)))
        if tables:
            self._parts += 1

    def merge(self) -> None:
        """Join small parts. Call it just after a checkpoint, so that no part holds rows from both sides of one."""
        rewritten_rows = 0
        for table in self._tables.values():
            # The other tables have their turn after the next checkpoint, so that no flush waits for them all.
            if rewritten_rows < MOST_MERGED_ROWS / 4:
                rewritten_rows += table.merge_if_due()

    def _lengthen_last_row(self, until_ms: int) -> None:
        """A row holds until the next one, which was not known when it was written."""
        path = self._tables["steps"].last_path
        steps = read_part(path)
        dt_s = steps["dt_s"].to_numpy().copy()
        dt_s[-1] = (self._case.time(until_ms) - steps["time"][-1].as_py()).total_seconds()
        column = steps.column_names.index("dt_s")
        write_part(path, steps.set_column(column, "dt_s", pa.array(dt_s)))

    def reopen(self) -> str | None:
        """Go on from a restored state. Return the first file that no longer holds what was written to it, if any."""
        log = self._folder / EVENTS
        if not log.is_file() or log.stat().st_size < self._log_bytes:
            return EVENTS
        for name, table in self._tables.items():
            try:
                rows = table.reopen(self._parts)
            except (pa.ArrowException, OSError):
                rows = -1
            if rows != self._rows[name]:
                return table.path.name
        return None

    def cut_back(self) -> None:
        """Remove whatever was written after this state."""
        for table in self._tables.values():
            table.cut_back(self._parts)
        if (log := self._folder / EVENTS).exists():
            os.truncate(log, self._log_bytes)
