"""Steps on their way to disk. Each table is a folder of numbered parts, and the event log grows by lines."""

import json
import os
from itertools import chain
from pathlib import Path

import pyarrow as pa

from simulators.arrays import to_ms
from simulators.state import Stateful
from testbed.results.columns import steps_holding
from testbed.results.files import force
from testbed.results.parts import MOST_MERGED_ROWS, Part, PartFolder, read_part, write_part
from testbed.results.record import StepRecord
from testbed.results.sampling import Sampler
from testbed.results.tables import columns_for, each_table, tables_of, transient_tables
from testbed.scenario.case import Case

EVENTS = "events.jsonl"
# Steps wait in memory until they reach either of these.
ROWS_A_PART = 100_000
STEPS_A_PART = 1000


class Stream(Stateful):
    """The writer of a run's tables. Its state says how much is on disk, so it is saved only just after a `flush`."""

    STATE = ("_parts", "_rows", "_log_bytes", "_sampler", "steps", "events")

    def __init__(self, case: Case, folder: Path) -> None:
        self._case = case
        self._folder = folder
        every_ms = to_ms(case.scenario.record_every or 0)
        self._sampler = Sampler(every_ms) if every_ms > case.step_ms else None
        self._columns = columns_for(case, min(STEPS_A_PART, steps_holding(case.plant, ROWS_A_PART)))
        self._parts = 0
        self._log_bytes = 0
        self._rows = dict.fromkeys(tables_of(case), 0)
        self._with_transients: list[StepRecord] = []
        self._lines: list[str] = []
        self._tables = {name: PartFolder(folder / f"{name}.parquet") for name in tables_of(case)}
        self.steps = 0
        self.events = 0
        self.until_ms = 0
        self._unforced = set[Path]()

    def take(self, record: StepRecord) -> None:
        """Keep a step in memory until the next `flush`."""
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
        """How many more steps can wait before a `flush` is needed."""
        return self._columns.room

    def flush(self) -> None:
        """Write all that waits, or else none of it. `steps` comes last, so after a kill each of its rows is whole."""
        has_rows = bool(self._columns)
        text = "".join(self._lines).encode()
        try:
            with (self._folder / EVENTS).open("ab") as log:
                log.write(text)
            if self._sampler and self._parts and self.until_ms:
                self._lengthen_last_row(int(self._columns["grid.time_ms"][0]) if has_rows else self.until_ms)
            written = self._write_parts() if has_rows else {}
        except BaseException:
            self.cut_back()
            raise
        self._columns.clear()
        self._with_transients = []
        self._lines = []
        self._log_bytes += len(text)
        for name, rows in written.items():
            self._rows[name] += rows
            self._tables[name].note(Part(self._parts, rows))
            self._unforced.add(self._tables[name].last_path)
        if has_rows:
            self._parts += 1

    def _write_parts(self) -> dict[str, int]:
        """Write each table's next part, and return its count of rows."""
        transients = transient_tables(self._case, self._with_transients, self._rows["transients"])
        rows = {}
        for name, table in chain(transients.items(), each_table(self._case, self._columns, self.until_ms)):
            # Every table has a first part, so that it has its columns.
            if len(table) or not self._parts:
                write_part(self._tables[name].part_path(self._parts), table, forced=False)
                rows[name] = len(table)
        return rows

    def merge(self) -> None:
        """Join small parts. Call it just after a checkpoint, so that no part holds rows from both sides of one."""
        rewritten_rows = 0
        for table in self._tables.values():
            # The other tables have their turn after the next checkpoint, so that no step waits for them all.
            if rewritten_rows < MOST_MERGED_ROWS / 4:
                rewritten_rows += table.merge_if_due()

    def force_to_disk(self) -> None:
        """Make all that has been flushed outlast a power cut."""
        folders = {self._folder, self._folder / "steps.parquet", *(path.parent for path in self._unforced)}
        force({self._folder / EVENTS, *self._unforced, *folders})
        self._unforced.clear()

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
