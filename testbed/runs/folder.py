"""A run folder's documents: its manifest, its scenario and its checkpoint."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from simulators.errors import InputError
from testbed.report.meta import run_meta
from testbed.results.command_log import COMMANDS, CommandLog
from testbed.results.files import FORMAT, SPOOL, read_object
from testbed.results.folder import REPORT, SUMMARY, ResultFolder
from testbed.results.ledger import LEDGERS
from testbed.results.stream import Stream
from testbed.scenario.builtin import as_path
from testbed.scenario.bundle import INPUTS, bundle
from testbed.scenario.case import Case
from testbed.scenario.documents import document_text
from testbed.scenario.values import FOREVER, LONGEST_S, duration_text

MANIFEST = "manifest.json"
CHECKPOINT = "checkpoint.json"
SCENARIO = "scenario.yaml"
# With more commands than this, the folder's scenario names their file and does not list them.
MOST_COMMANDS_LISTED = 500
# The tables that only some feeders have.
OPTIONAL_TABLES = ("nodes.parquet", "regulators.parquet", "capacitors.parquet")
# What a live run keeps of its dealings with servers and clients.
LIVE_FILES = (LEDGERS, f"{SPOOL}/*.lp.gz", "modbus-map.csv", "modbus-refusals.csv")


class Manifest(BaseModel):
    """The mark by which a run knows its own folder, and the scenario that the folder was begun with."""

    format: int = FORMAT
    kind: Literal["run"] = "run"
    scenario: dict[str, Any]
    """As the run began, without operators' commands."""
    inputs: dict[str, str]
    """The SHA-256 of each file under `inputs/`."""
    version: str
    run_id: str | None = None
    """The run's name in topics and tags, if it has had one."""


def read_manifest(folder: Path) -> Manifest | None:
    """That of the run in a folder, if it holds one."""
    try:
        return Manifest.model_validate(read_object(folder / MANIFEST))
    except ValidationError:
        return None


class RunFolder:
    """The documents of a run in a claimed folder. Making one checks that they may be written, and changes nothing."""

    def __init__(self, case: Case, folder: ResultFolder, run_id: str | None = None) -> None:
        self._case = case
        self._folder = folder
        self._commands_in_scenario = 0
        self._scenario_text = ""
        self.commands = CommandLog(folder.path)
        document, self._inputs = bundle(case)
        self._bundle_event_files(document)
        self.manifest = Manifest(
            scenario=json.loads(json.dumps(document)),
            inputs={name: hashlib.sha256(content).hexdigest() for name, content in self._inputs.items()},
            version=version("microgrid-testbed"),
            run_id=run_id,
        )
        try:
            self._earlier = Manifest.model_validate(folder.earlier) if folder.earlier else None
        except ValidationError:
            raise InputError(f"{folder.path / MANIFEST} is damaged. Choose a new or empty folder.") from None
        if self._earlier and folder.is_resumed:
            self._refuse_changes(self._earlier)
            self.manifest = self._earlier.model_copy(update={"run_id": run_id or self._earlier.run_id})
        if self._earlier:
            folder.refuse_obstacles(self._inputs, self._earlier.inputs)
        summary = read_object(folder.path / SUMMARY) or {}
        self.is_complete = folder.is_resumed and bool(summary.get("complete"))
        self.has_checkpoint = folder.is_resumed and (folder.path / CHECKPOINT).exists()

    def _bundle_event_files(self, document: dict[str, Any]) -> None:
        for row, name in enumerate(document.get("event_files", ())):
            copy = str(INPUTS / f"events-{row + 1}.jsonl")
            self._inputs[copy] = as_path(name, self._case.folder).read_bytes()
            document["event_files"][row] = copy

    def _refuse_changes(self, earlier: Manifest) -> None:
        """A run goes on under the scenario that it began with, or under its folder's own."""
        now = self.manifest
        files = [name for name, digest in now.inputs.items() if earlier.inputs.get(name, digest) != digest]
        # After a kill, the folder's own can lack the last commands.
        commands_given = max(len(now.scenario["events"]) - len(earlier.scenario["events"]), 0)
        events = earlier.scenario["events"] + self.commands.plain_events(commands_given)
        if files or now.scenario != earlier.scenario | {"events": events}:
            raise self._folder.changed(earlier.scenario, now.scenario, files)

    def begin(self) -> None:
        """Start from nothing. Of what the folder holds, only an earlier run's own files go."""
        folder = self._folder
        if self._earlier:
            # A run that was killed before its first checkpoint begins again, but has sent its first step.
            for pattern in () if folder.is_resumed else LIVE_FILES:
                for path in folder.path.glob(pattern):
                    path.unlink()
            folder.remove([CHECKPOINT, COMMANDS])
            self._withdraw_results()
            Stream(self._case, folder.path).cut_back()
            folder.remove(OPTIONAL_TABLES)
        self._write_manifest()
        folder.write_summary({"complete": False})
        folder.write_files(self._inputs)
        self.update_scenario(0)
        folder.write_files({"meta.json": json.dumps(run_meta(self._case), allow_nan=False).encode()})
        # The old inputs go last, since the new scenario may have been read from them.
        if self._earlier:
            folder.remove(self._earlier.inputs.keys() - self._inputs.keys(), within="inputs")

    def reopen(self) -> None:
        """Go on with the run that the folder holds."""
        self._withdraw_results()
        self._write_manifest()
        self.commands.reopen()

    def _withdraw_results(self) -> None:
        self._folder.remove([REPORT])
        self._folder.write_summary({"complete": False})

    def update_scenario(self, until_ms: int) -> None:
        """Bring `scenario.yaml` to what repeats the run so far: with its commands, and for as long as it has lasted."""
        # Beyond the limit the text only names their file, and stays the same.
        count = min(self.commands.count, MOST_COMMANDS_LISTED + 1)
        is_stale = not self._scenario_text or count > self._commands_in_scenario
        if is_stale:
            self._scenario_text = document_text(self._repeating_scenario())
            self._commands_in_scenario = count
        text = self._scenario_text
        if self._case.is_endless and until_ms:
            # To write the whole of a large plan as YAML would make the next step late.
            text = text.replace(f"\nduration: {FOREVER}\n", f"\nduration: {duration_text(until_ms / 1000)}\n")
        if is_stale or text != self._scenario_text:
            self._folder.write_files({SCENARIO: text.encode()})

    def _repeating_scenario(self) -> dict[str, Any]:
        scenario = dict(self.manifest.scenario)
        files = scenario.get("event_files", [])
        # Events of one moment act in the order of the scenario, then its files, then the commands.
        if self.commands.count > MOST_COMMANDS_LISTED or (files and self.commands.count):
            scenario["event_files"] = [*files, COMMANDS]
        else:
            scenario["events"] = scenario["events"] + self.commands.plain_events(self.commands.count)
        if self._case.is_endless:
            # Otherwise the repeat would plan for its end, which this run did not see coming.
            scenario["control"] = {"schedule_until": duration_text(LONGEST_S)} | scenario["control"]
        return scenario

    def write_checkpoint(self, state: dict[str, Any]) -> None:
        """Keep the state from which the run can go on."""
        text = json.dumps({"format": FORMAT, **state}, separators=(",", ":"))
        self._folder.write_files({CHECKPOINT: text.encode()})

    def read_checkpoint(self) -> dict[str, Any]:
        """The state that was last kept."""
        checkpoint = read_object(self._folder.path / CHECKPOINT)
        if not checkpoint or checkpoint.get("format") != FORMAT:
            raise self._folder.damaged(CHECKPOINT)
        return checkpoint

    def _write_manifest(self) -> None:
        self._folder.write_files({MANIFEST: json.dumps(vars(self.manifest)).encode()})
