"""Hold a document against its schema, and go on past its mistakes."""

from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from testbed.scenario.mistakes import Steps, explain, places
from testbed.scenario.problems import Problems
from testbed.scenario.values import BARE_SECONDS, Schema

S = TypeVar("S", bound=Schema)


def salvage(schema: type[S], data: Any, problems: Problems) -> S:
    """Note every mistake, and return what is left without them. `data` loses them too. Raise if nothing is left."""
    found, errors = _attempt(schema, data, BARE_SECONDS if problems.origin.lines else None)
    if unitless := [error for error in errors if error["type"] == BARE_SECONDS]:
        for mistake in explain(schema, unitless):
            problems.warn(mistake.key, mistake.problem)
        found, errors = _attempt(schema, data)
    # The rest of a newer file may be right by rules that this version does not know.
    newer = [error for error in errors if error["type"] == "newer_format"]
    for mistake in explain(schema, newer or errors):
        problems.add(mistake.key, mistake.problem)
    while found is None:
        if newer or not _remove(data, places(schema, errors), problems):
            raise problems.error()
        found, errors = _attempt(schema, data)
    return found


def _attempt(schema: type[S], data: Any, context: str | None = None) -> tuple[S | None, list[ErrorDetails]]:
    try:
        return schema.model_validate(data, context=context, by_alias=True, by_name=False), []
    except ValidationError as error:
        return None, error.errors(include_url=False)


def _remove(data: Any, faulty: set[Steps], problems: Problems) -> bool:
    """Take out each faulty value, or whatever lacks a key that it needs. False if that is the whole document."""
    held: dict[Steps, Any] = {}
    for steps in faulty:
        holder, node, depth = None, data, 0
        while depth < len(steps) and _has(node, steps[depth]):
            holder, node, depth = node, node[steps[depth]], depth + 1
        if holder is None:
            return False
        held[steps[:depth]] = holder
    for steps in held:
        problems.mark_malformed(".".join(map(str, steps)))
    # From the back, so that the positions still to come stay as they are.
    for steps in sorted(held, key=lambda steps: [f"{step:>12}" for step in map(str, steps)], reverse=True):
        del held[steps][steps[-1]]
        if isinstance(held[steps], list):
            problems.mark_removed(".".join(map(str, steps[:-1])), int(steps[-1]))
    return True


def _has(node: Any, step: str | int) -> bool:
    if isinstance(node, list):
        return isinstance(step, int) and step < len(node)
    return isinstance(node, dict) and step in node
