"""The exceptions and the warning that users meet."""

import difflib
from collections.abc import Iterable


class TestbedError(Exception):
    """The root of every error that the testbed raises on purpose."""

    __test__ = False  # not a test class, whatever pytest makes of the name


class InputError(TestbedError):
    """Something that the user gave is wrong. Each problem names its place, its cause and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class InputWarning(UserWarning):
    """The input is usable, but part of it was filled in, left out or has no effect."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that points from a wrong name to the right ones."""
    names = list(known)
    if close := difflib.get_close_matches(word, names, n=1):
        return f"Did you mean '{close[0]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
