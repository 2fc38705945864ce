"""Open the network and the plan that partitioning starts from, and write the plan that it ends with."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simulators.arrays import Ints
from simulators.errors import InputError
from simulators.network.model import Network
from testbed.scenario.builtin import Source
from testbed.scenario.documents import document_text, open_document, read_document, validate
from testbed.scenario.networks import load_network
from testbed.scenario.plan import Plan

PlanSource = Source | Mapping[str, Any] | Plan
"""A built-in name, a path, or the plan itself."""
SIGNATURE = "# Found by `testbed partition`"


def open_network(source: Source | Network) -> Network:
    return source if isinstance(source, Network) else load_network(source)


def open_plan(source: PlanSource | None) -> tuple[Plan, str]:
    """The plan, and its name for messages."""
    if source is None or isinstance(source, Plan):
        return source or Plan(), "plan"
    if isinstance(source, Mapping):
        return validate(Plan, dict(source), "plan"), "plan"
    plan, problems = open_document(source, "plans").validated(Plan)
    problems.raise_any()
    return plan, str(source)


def named(network: Network, microgrid: Ints) -> dict[str, list[int]]:
    labels = range(int(microgrid.max()) + 1)
    return {f"mg{label + 1}": sorted(network.buses.id[microgrid == label].tolist()) for label in labels}


def comment(*paragraphs: str) -> str:
    return "".join(f"# {line}\n" for paragraph in paragraphs for line in textwrap.wrap(paragraph, 116))


def write_plan(path: Path, heading: str, document: Mapping[str, Any], overwrite: bool) -> None:
    """An earlier result is replaced, unless that would lose more than its microgrids."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'plan.yaml'}.")
    if path.exists() and path.stat().st_size and not overwrite and not _differs_only_in_microgrids(path, document):
        raise InputError(f"{path} exists and holds something else. Choose another file, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() == ".json":
        path.write_text(json.dumps(document, indent=2) + "\n", "utf-8")
    else:
        path.write_text(f"{SIGNATURE}.\n{comment(heading)}{document_text(document)}", "utf-8")


def _differs_only_in_microgrids(path: Path, document: Mapping[str, Any]) -> bool:
    if path.suffix.lower() != ".json" and not path.read_bytes().startswith(SIGNATURE.encode()):
        return False
    try:
        return {**read_document(path), "microgrids": None} == {**document, "microgrids": None}
    except (InputError, UnicodeDecodeError):
        return False
