"""The run folder: written as the run goes, and opened afterwards."""

import json
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow.parquet as pq

from simulators.errors import InputError
from testbed.results.record import StepRecord
from testbed.results.tables import TABLES, tables
from testbed.scenario.builtin import Source
from testbed.scenario.bundle import bundle
from testbed.scenario.case import Case
from testbed.scenario.documents import document_text

FORMAT = 1
# Steps wait in memory until they make this many rows of buses.
ROWS_A_PART = 100_000


class RunFolder:
    def __init__(self, case: Case, path: Path, overwrite: bool) -> None:
        self._case, self._path, self._parts = case, path, 0
        self._records: list[StepRecord] = []
        document, files = bundle(case)
        if path.exists() and any(path.iterdir()):
            if not (overwrite and (path / "summary.json").exists()):
                raise InputError(f"{path} is not empty. Choose another folder, or replace a run with --overwrite.")
            for name in TABLES:
                shutil.rmtree(path / f"{name}.parquet", ignore_errors=True)
        for name, content in {**files, "scenario.yaml": document_text(document).encode(), "events.jsonl": b""}.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content)
        self.write_summary({"complete": False})

    def take(self, record: StepRecord) -> None:
        self._records.append(record)
        if len(self._records) * self._case.plant.network.bus_count >= ROWS_A_PART:
            self.flush()

    def flush(self) -> None:
        records, self._records = self._records, []
        if not records:
            return
        for name, table in tables(self._case, records).items():
            (folder := self._path / f"{name}.parquet").mkdir(exist_ok=True)
            # Names are stored as dictionaries but read back as plain strings.
            names = ["time", "bus", "branch", "unit", "microgrid", "island"]
            pq.write_table(table, folder / f"part-{self._parts:06}.parquet", store_schema=False, use_dictionary=names)
        self._parts += 1
        with (self._path / "events.jsonl").open("a", encoding="utf-8") as log:
            for record in records:
                for event in record.events:
                    time = self._case.time(record.grid.time_ms).isoformat()
                    line = {"time": time, "type": event.type, "subject": event.subject, "reason": event.reason}
                    log.write(json.dumps(line) + "\n")

    def write_summary(self, summary: dict[str, Any]) -> None:
        (self._path / "summary.json").write_text(json.dumps({"format": FORMAT, **summary}, indent=2, allow_nan=False))


class Results:
    """A run's results. Each table is read when it is first asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder: Path | None = folder
        self._folder = folder
        self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_text("utf-8"))

    def _table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self._folder / f"{name}.parquet")

    @cached_property
    def steps(self) -> pd.DataFrame:
        return self._table("steps")

    @cached_property
    def buses(self) -> pd.DataFrame:
        return self._table("buses")

    @cached_property
    def branches(self) -> pd.DataFrame:
        return self._table("branches")

    @cached_property
    def units(self) -> pd.DataFrame:
        return self._table("units")

    @cached_property
    def islands(self) -> pd.DataFrame:
        return self._table("islands")

    @cached_property
    def microgrids(self) -> pd.DataFrame:
        return self._table("microgrids")

    @cached_property
    def events(self) -> pd.DataFrame:
        lines = (self._folder / "events.jsonl").read_text("utf-8").splitlines()
        events = pd.DataFrame(map(json.loads, lines), columns=["time", "type", "subject", "reason"])
        return events.assign(time=pd.to_datetime(events["time"], format="ISO8601").astype("datetime64[us]"))

    def in_memory(self) -> Self:
        """Read every table now, so that the folder may go."""
        for name in (*TABLES, "events"):
            getattr(self, name)
        self.folder = None
        return self


def open_run(folder: Source) -> Results:
    """Open a run folder."""
    if not (Path(folder) / "summary.json").is_file():
        raise InputError(f"{folder} is not a run folder: it has no summary.json.")
    return Results(Path(folder))
