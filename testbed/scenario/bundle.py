"""A scenario together with the files that it names, so that it runs on another machine."""

from typing import Any

from testbed.scenario.case import Case


def bundle(case: Case) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The scenario, its paths now leading into `inputs/`, and the content of each such path."""
    document, files = case.scenario.plain(), {}
    if (path := case.folder / case.scenario.network).is_file():
        document["network"] = f"inputs/{path.name}"
        files[document["network"]] = path.read_bytes()
    return document, files
