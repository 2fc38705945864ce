"""Gather every mistake in an input, so that the user hears of them all at once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from simulators.errors import InputError, InputWarning


class Problems:
    def __init__(self, where: str) -> None:
        self._where = where
        self.found: list[str] = []

    def add(self, key: str, problem: str) -> None:
        self.found.append(f"{self._where}: {key}: {problem}")

    def warn(self, key: str, problem: str) -> None:
        warnings.warn(f"{self._where}: {key}: {problem}", InputWarning, 2)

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
            raise InputError(*self.found)
