"""A table's folder of numbered Parquet parts, in which small parts are merged as the run goes.

A merge first writes the joined rows under a hidden name. Then it removes the old parts from the last one back, and
last it renames the hidden file over the first. So at no moment does a plain reader of the folder see a row twice or a
gap: at worst the table ends early. `table_parts` knows the hidden name, and `reopen` finishes what a kill cut short.
"""

import re
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from testbed.results.files import force, write_whole

# Stored as dictionaries, but read back as plain values.
REPEATING = [
    "time", "bus", "bus_name", "phase", "branch", "unit", "microgrid", "island", "transient", "regulator", "capacitor",
]  # fmt: skip
ROWS_A_BATCH = 65_536
# A merge holds up the next flush, and its result is read as one piece.
MOST_MERGED_ROWS = 250_000
PARTS_A_MERGE = 16
# A row is written again only if its part grows by this factor, so it is written only a few times in all.
LEAST_GROWTH = 4
READING_ATTEMPTS = 20


class Part(NamedTuple):
    number: int
    rows: int


class PartFolder:
    """The writer of one table."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._latest: list[Part] = []
        """The parts at the end, as far back as a merge can reach."""

    @property
    def last_path(self) -> Path:
        """That of the part with the latest rows."""
        return self.part_path(self._latest[-1].number)

    def part_path(self, number: int) -> Path:
        return self.path / f"part-{number:07}.parquet"

    def note(self, part: Part) -> None:
        """Take in that a part has been written."""
        self._latest.append(part)
        while len(self._latest) > 1 and sum(each.rows for each in self._latest) > MOST_MERGED_ROWS:
            del self._latest[0]

    def reopen(self, part_count: int) -> int:
        """Go on after the parts below this number, and return how many rows they hold."""
        for merged in self.path.glob(".part-*.merged"):
            self._finish_merge(merged)
        total_rows = 0
        for number in self._numbers():
            if number < part_count:
                rows = pq.read_metadata(self.part_path(number)).num_rows
                self.note(Part(number, rows))
                total_rows += rows
        return total_rows

    def cut_back(self, part_count: int) -> None:
        """Remove the parts from this number on."""
        for merged in self.path.glob(".part-*.merged"):
            merged.unlink()
        for number in reversed(self._numbers()):
            if number >= part_count:
                self.part_path(number).unlink()

    def merge_if_due(self) -> int:
        """Join the last parts into one, if there are enough of a like size. Return the number of rows rewritten."""
        count = self._due_count()
        if not count:
            return 0
        parts = self._latest[-count:]
        table = pa.concat_tables(read_part(self.part_path(part.number)) for part in parts)
        merged = self.path / f".part-{parts[0].number}-{parts[-1].number}.merged"
        write_part(merged, table)
        force([self.path])
        self._finish_merge(merged)
        self._latest[-count:] = [Part(parts[0].number, len(table))]
        return len(table)

    def _due_count(self) -> int:
        total_rows = 0
        chosen = 0
        for count, part in enumerate(reversed(self._latest), 1):
            total_rows += part.rows
            fills_a_part = total_rows > MOST_MERGED_ROWS / 2 and count >= PARTS_A_MERGE / 2
            if LEAST_GROWTH * part.rows <= total_rows and (count >= PARTS_A_MERGE or fills_a_part):
                chosen = count
        return chosen

    def _finish_merge(self, merged: Path) -> None:
        first, last = _span(merged)
        for number in reversed(self._numbers()):
            if first < number <= last:
                self.part_path(number).unlink()
        # After a power cut, the new name must not stand beside the old parts.
        force([self.path])
        merged.replace(self.part_path(first))
        force([self.path])

    def _numbers(self) -> list[int]:
        return sorted(number for path in self.path.glob("part-*") if (number := _number(path)) is not None)


def _number(path: Path) -> int | None:
    found = re.fullmatch(r"part-(\d{7,})\.parquet", path.name)
    return int(found[1]) if found else None


def _span(merged: Path) -> tuple[int, int]:
    _, first, last = merged.stem.split("-")
    return int(first), int(last)


def write_part(path: Path, table: pa.Table, forced: bool = True) -> None:
    """Write a part whole or not at all, as `write_whole` does. Most of the work leaves the interpreter's lock free."""
    buffer = pa.BufferOutputStream()
    options = {"use_dictionary": REPEATING, "write_statistics": ["time"], "write_batch_size": ROWS_A_BATCH}
    pq.write_table(table, buffer, store_schema=False, **options)
    write_whole(path, memoryview(buffer.getvalue()), forced)


def read_part(path: Path) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(use_threads=False)


def table_parts(path: Path) -> list[Path]:
    """The files that hold a table, in order. A table is a folder of parts, or one file."""
    if not path.is_dir():
        return [path] if path.exists() else []
    files = list(path.iterdir())
    parts = [file for file in files if file.suffix == ".parquet" and file.name[0] not in "._"]
    parts.sort(key=lambda file: (len(file.name), file.name))
    for merged in (file for file in files if file.suffix == ".merged"):
        first, _ = _span(merged)
        # Only the last parts are ever merged.
        parts = [part for part in parts if (_number(part) or 0) < first] + [merged]
    return parts


def read_growing(path: Path) -> pa.Table:
    """A table as it stands at one moment, although a run may be adding to it and merging its parts."""
    pieces: dict[tuple[Path, int, int], pa.Table] = {}
    for _ in range(READING_ATTEMPTS):
        try:
            versions = _versions(path)
            pieces = {key: pieces[key] if key in pieces else read_part(key[0]) for key in versions}
            if _versions(path)[: len(versions)] == versions:
                return pa.concat_tables(pieces.values())
        except FileNotFoundError:
            continue
    raise OSError("its parts change faster than they can be read")


def _versions(path: Path) -> list[tuple[Path, int, int]]:
    """Each part's path, and what tells it from a file that has since taken its name."""
    states = ((part, part.stat()) for part in table_parts(path))
    return [(part, state.st_size, state.st_mtime_ns) for part, state in states]
