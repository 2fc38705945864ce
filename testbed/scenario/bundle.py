"""A scenario together with the files that it names, so that it runs on another machine."""

from pathlib import PurePosixPath
from typing import Any

from testbed.scenario.builtin import as_path
from testbed.scenario.case import Case
from testbed.scenario.profiles import profile_specs


def bundle(case: Case) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The scenario, its paths now leading into `inputs/`, and the content of each such path."""
    document = case.scenario.plain()
    files: dict[str, bytes] = {}

    def copied(source: str) -> str:
        path = as_path(source, case.folder)
        content, folder, number = path.read_bytes(), PurePosixPath("inputs"), 1
        # A namesake goes into a folder of its own. Some file systems do not tell capitals from small letters.
        while any(name.casefold() == str(folder / path.name).casefold() for name in files):
            if files.get(str(folder / path.name)) == content:
                break
            folder = PurePosixPath("inputs", str(number := number + 1))
        files[str(folder / path.name)] = content
        return str(folder / path.name)

    if as_path(case.scenario.network, case.folder).is_file():
        document["network"] = copied(case.scenario.network)
    for key, spec in profile_specs(case.scenario).items():
        if spec.file:
            part, name = key.split(".")
            document[part][name]["file"] = copied(spec.file)
    return document, files
