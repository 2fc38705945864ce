"""Gather every mistake in an input, so that the user hears of them all at once, each with its file and line."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Self

from simulators.errors import InputError, InputWarning

MAX_PROBLEMS = 100


def is_within(key: str, outer: str) -> bool:
    return not outer or key == outer or key.startswith(f"{outer}.")


@dataclass
class Origin:
    """Where each dotted key of a document was written."""

    name: str
    lines: dict[str, int] = field(default_factory=dict)
    files: dict[str, "Origin"] = field(default_factory=dict)
    """The parts that came from other files."""
    overrides: dict[str, str] = field(default_factory=dict)
    """The parts that were overridden, each with its key as the user spelled it."""

    def __str__(self) -> str:
        return self.name

    def place(self, key: str) -> str:
        for outer, spelled in reversed(self.overrides.items()):
            if is_within(key, outer):
                return f"--set {spelled}{key.removeprefix(outer)}"
        for outer, origin in self.files.items():
            if is_within(key, outer):
                return origin.place(key[len(outer) + 1 :])
        written = key
        while written and written not in self.lines:
            written = written.rpartition(".")[0]
        return self.name + (f", line {self.lines[written]}" if written else "") + (f": {key[:200]}" if key else "")


class Problems:
    """What is malformed is taken out of a document so that the rest can be checked. This keeps track of that too."""

    def __init__(self, where: str | Origin) -> None:
        self.origin = Origin(where) if isinstance(where, str) else where
        self.found: list[str] = []
        self._prefix = ""
        self._malformed: list[str] = []
        self._removed: list[tuple[str, int]] = []

    def under(self, key: str) -> Self:
        """The same list, for keys inside this one."""
        inner = copy.copy(self)
        inner._prefix = f"{self._prefix}{key}."
        return inner

    def add(self, key: str, problem: str) -> None:
        """A problem is passed over where it may only follow from something malformed."""
        if not self.is_malformed(key):
            self.note(f"{self.origin.place(self._as_written(key))}: {problem}")

    def note(self, problem: str) -> None:
        """For a problem that names its own place."""
        if len(self.found) >= MAX_PROBLEMS:
            raise InputError(*self.found, f"{self.origin}: there are more mistakes. Mend these {MAX_PROBLEMS} first.")
        if problem not in self.found:
            self.found.append(problem)

    def warn(self, key: str, problem: str) -> None:
        if not self._malformed:
            warnings.warn(f"{self.origin.place(self._as_written(key))}: {problem}", InputWarning, 2)

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Note an `InputError` from the block under this key, and go on."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(key, problem)

    def raise_any(self) -> None:
        if self.found:
            raise self.error()

    def error(self) -> InputError:
        """The problems file by file, and line by line."""
        files: dict[str, list[tuple[int, str]]] = {}
        for problem in self.found:
            name, _, line = problem.partition(": ")[0].partition(", line ")
            files.setdefault(name, []).append((int(line) if line.isdecimal() else 0, problem))
        return InputError(*(problem for found in files.values() for _, problem in sorted(found, key=itemgetter(0))))

    def mark_malformed(self, key: str) -> None:
        self._malformed.append(self._as_written(key))

    def mark_removed(self, key: str, row: int) -> None:
        """The list's later items have moved up."""
        self._removed.append((key, row))

    def is_malformed(self, key: str) -> bool:
        """It is, or holds something that is, or lies in something that is."""
        key = self._as_written(key)
        return any(is_within(key, other) or is_within(other, key) for other in self._malformed)

    def lacks_items(self, key: str) -> bool:
        """The list or one of its items was taken out, so a name that is not in it may still be right."""
        whole = self._prefix + key
        return any(is_within(whole, other) or other.rpartition(".")[0] == whole for other in self._malformed)

    def _as_written(self, key: str) -> str:
        key = (self._prefix + key).removesuffix(".")
        for outer, removed in reversed(self._removed):
            row, dot, rest = key.removeprefix(f"{outer}.").partition(".")
            if key.startswith(f"{outer}.") and row.isdecimal() and int(row) >= removed:
                key = f"{outer}.{int(row) + 1}{dot}{rest}"
        return key
