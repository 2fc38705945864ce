"""However a run stops, its folder can be read, says that it is incomplete, and resumes to the same tables."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from feeders import random_scenario
from pydantic import TypeAdapter
from support import command

import testbed
from testbed.engine.simulation import Simulation
from testbed.results import stream
from testbed.results.tables import ALL_TABLES
from testbed.runs import recording
from testbed.runs.folder import RunFolder
from testbed.scenario.case import load_case
from testbed.scenario.events import Event

EVENING = {
    "network": "case69",
    "plan": "six-microgrids-69",
    "start": "2026-01-14T17:55",
    "duration": "20min",
    "events": [
        {"at": "3min", "type": "grid_outage", "for": "8min"},
        {"at": "6min", "type": "unit_trip", "unit": "bio-49"},
    ],
}
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def unbroken():
    return testbed.run(EVENING)


def record(scenario, out, **options):
    return recording.record_run(Simulation(load_case(scenario)), out, report=False, **options)


def ctrl_c_after(steps):
    counted = itertools.count(1)

    def sink(_step):
        if next(counted) == steps:
            signal.raise_signal(signal.SIGINT)

    return sink


def stopped(scenario, out, steps, **options):
    with pytest.raises(KeyboardInterrupt):
        record(scenario, out, sinks=[ctrl_c_after(steps)], **options)
    return out


def assert_same(results, expected):
    for name in (*ALL_TABLES, "events"):
        pd.testing.assert_frame_equal(getattr(results, name), getattr(expected, name), check_exact=True, obj=name)
    assert results.summary | {"stepping_s": 0} == expected.summary | {"stepping_s": 0}


def assert_begins_like(folder, expected):
    with pytest.warns(testbed.InputWarning, match="incomplete"):
        results = testbed.open_run(folder)
    assert results.summary["complete"] is False
    for name in ALL_TABLES:
        whole = getattr(expected, name)
        begun = whole[whole.time <= results.steps.time.iloc[-1]]
        pd.testing.assert_frame_equal(getattr(results, name), begun, check_dtype=False, check_exact=True)
    return results


@pytest.mark.parametrize(("network", "seed", "boundaries"), [("case33", 11, "static"), ("case69", 12, "dynamic")])
def test_a_run_that_is_stopped_every_few_steps_gives_the_same_tables(tmp_path, monkeypatch, network, seed, boundaries):
    scenario = random_scenario(network, np.random.default_rng(seed), boundaries) | {"duration": "24min"}
    scenario |= {"record_every": "6min"} if boundaries == "static" else {}
    expected = testbed.run(scenario)
    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 0)
    for _ in range((expected.summary["steps"] - 1) // 4):
        stopped(scenario, tmp_path, 4, resume=True)
    assert_same(record(scenario, tmp_path, resume=True), expected)


def test_ctrl_c_keeps_every_step_and_writes_a_report_that_says_so(tmp_path, unbroken):
    with pytest.raises(KeyboardInterrupt):
        testbed.run(EVENING, tmp_path, progress=ctrl_c_after(12))
    results = assert_begins_like(tmp_path, unbroken)
    assert len(results.steps) == results.summary["steps"] == 12
    assert results.summary["served_kwh"] == pytest.approx(results.steps.served_kw @ results.steps.dt_s / 3600)
    assert "The run is incomplete" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(testbed.InputError, match="--resume"):
        testbed.run(EVENING, tmp_path)
    assert_same(testbed.run(tmp_path / "scenario.yaml", tmp_path, resume=True), unbroken)
    assert "The run is incomplete" not in (tmp_path / "report.html").read_text("utf-8")
    assert not (tmp_path / "checkpoint.json").exists()
    assert_same(testbed.run(EVENING, tmp_path, resume=True, progress=pytest.fail), unbroken)


def test_a_kill_between_any_two_writes_can_be_resumed(tmp_path, monkeypatch):
    """Each copy is what a kill would leave: the folder as it is just before a finished draft takes its place."""
    scenario = {"network": "case33", "duration": "2min", "events": [{"at": "1min", "type": "grid_outage"}]}
    copies, rename = [], Path.replace

    def copy_first(draft, path):
        copies.append(shutil.copytree(tmp_path / "run", tmp_path / f"copy-{len(copies)}"))
        return rename(draft, path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_first)
        patch.setattr(recording, "CHECKPOINT_EVERY_S", 0)
        expected = record(scenario, tmp_path / "run")
    assert len(copies) > 20
    for copy in copies:
        if any(copy.glob("steps.parquet/part*")):
            assert_begins_like(copy, expected)
        assert_same(record(scenario, copy, resume=True), expected)


@posix_only
@pytest.mark.parametrize("record_every", [None, "2min"])
def test_a_power_cut_loses_nothing_that_a_checkpoint_or_a_complete_run_counts_on(tmp_path, monkeypatch, record_every):
    """What has not been forced to the disk as it now stands is taken to be lost."""
    forced, promises, rename = set(), [], Path.replace

    def state(file):
        found = os.stat(file)  # noqa: PTH116
        return found.st_ino, found.st_size, found.st_mtime_ns

    def look_first(draft, path):
        if path.exists():
            assert state(draft) in forced, path
        if path.name == "checkpoint.json" or b'"complete": true' in draft.read_bytes():
            promises.append([file for file in tmp_path.rglob("*") if state(file) not in forced])
        return rename(draft, path)

    monkeypatch.setattr(os, "fsync", lambda handle: forced.add(state(handle)))
    monkeypatch.setattr(Path, "replace", look_first)
    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 0)
    record({"network": "case33", "duration": "4min", "record_every": record_every}, tmp_path)
    assert promises == [[]] * 5


def test_the_run_goes_on_while_a_slow_disk_takes_a_checkpoint_of_an_earlier_step(tmp_path, monkeypatch, unbroken):
    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 0)
    counted, has_moved_on, waits = itertools.count(1), threading.Event(), []
    write_part, write_checkpoint = stream.write_part, RunFolder.write_checkpoint

    def sink(_step):
        step = next(counted)
        if step == 3:
            monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 1e9)  # so the fourth step's is the last
        if step == 12:
            has_moved_on.set()

    def slowly(path, table, forced):
        if path.name == "part-0000003.parquet":
            waits.append(has_moved_on.wait(30))
        write_part(path, table, forced)

    def copy_after(documents, state):
        write_checkpoint(documents, state)
        if waits:
            shutil.copytree(tmp_path / "run", tmp_path / "copy")

    with monkeypatch.context() as patch:
        patch.setattr(stream, "write_part", slowly)
        patch.setattr(RunFolder, "write_checkpoint", copy_after)
        assert_same(record(EVENING, tmp_path / "run", sinks=[sink]), unbroken)
    assert waits and all(waits)
    assert len(assert_begins_like(tmp_path / "copy", unbroken).steps) == 4
    assert_same(record(EVENING, tmp_path / "copy", resume=True), unbroken)


def test_a_sink_finds_the_tables_and_a_checkpoint_from_the_first_step_on(tmp_path):
    found = []

    def sink(_step):
        found.append((tmp_path / "checkpoint.json").exists() and len(pd.read_parquet(tmp_path / "steps.parquet")))

    record({"network": "case33", "duration": "1min"}, tmp_path, sinks=[sink])
    assert found == [1]


def test_a_part_that_a_power_cut_emptied_is_named_and_resuming_replaces_it(tmp_path, monkeypatch, unbroken):
    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 1e9)
    (stopped(EVENING, tmp_path, 3) / "steps.parquet/part-0000002.parquet").write_bytes(b"")
    with pytest.warns(testbed.InputWarning), pytest.raises(testbed.InputError, match=r"steps\.parquet.*--resume"):
        len(testbed.open_run(tmp_path).steps)
    assert_same(record(EVENING, tmp_path, resume=True), unbroken)


@pytest.mark.parametrize("failing", ["buses.parquet", "steps.parquet", "checkpoint", "summary"])
def test_a_full_disk_leaves_whole_tables(tmp_path, monkeypatch, unbroken, failing):
    write, counted, full = Path.write_bytes, itertools.count(1), []

    def until_full(path, content):
        if full or (failing in str(path.relative_to(tmp_path)) and next(counted) == 5):
            full.append(write(path, content[:10]))
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    with monkeypatch.context() as patch, pytest.raises(testbed.TestbedError, match=r"No space left.*--resume"):
        patch.setattr(Path, "write_bytes", until_full)
        patch.setattr(recording, "CHECKPOINT_EVERY_S", 0)
        record(EVENING, tmp_path)
    assert len(pd.read_parquet(tmp_path / "buses.parquet")) == 69 * len(assert_begins_like(tmp_path, unbroken).steps)
    assert not list(tmp_path.rglob("*.draft"))
    assert_same(record(EVENING, tmp_path, resume=True), unbroken)


@pytest.mark.parametrize("failing", ["units.parquet", "steps.parquet"])
def test_a_disk_that_fills_between_checkpoints_stops_the_run_with_a_summary_of_its_tables(
    tmp_path, monkeypatch, unbroken, failing
):
    write = Path.write_bytes

    def until_full(path, content):
        if path.parent.name == failing and "part-0000003" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(stream, "STEPS_A_PART", 4)
    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 1e9)
    with monkeypatch.context() as patch, pytest.raises(testbed.TestbedError, match=r"No space left.*--resume"):
        patch.setattr(Path, "write_bytes", until_full)
        record(EVENING, tmp_path)
    results = assert_begins_like(tmp_path, unbroken)
    assert len(results.steps) == results.summary["steps"] == 1 + 2 * 4
    assert len(pd.read_parquet(tmp_path / "units.parquet")["time"].unique()) == 1 + 2 * 4
    assert_same(record(EVENING, tmp_path, resume=True), unbroken)


@posix_only
def test_a_write_that_the_system_refuses_ends_the_command_with_a_remedy(tmp_path, unbroken):
    import resource

    (path := tmp_path / "evening.json").write_text(json.dumps(EVENING))
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))  # noqa: E731
    done = command("run", path, "--out", tmp_path / "run", preexec_fn=limit)
    assert done.returncode == 1 and "--resume" in done.stderr and "Traceback" not in done.stderr
    assert_same(testbed.run(path, tmp_path / "run", resume=True), unbroken)
    assert (tmp_path / "run/report.html").exists()


@posix_only
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_real_signal(tmp_path, unbroken, name):
    (path := tmp_path / "evening.json").write_text(json.dumps(EVENING))
    words = [sys.executable, "-m", "testbed", "run", path, "--out", out := tmp_path / "run", "--realtime", "0.001"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (out / "checkpoint.json").exists():
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
        said = process.communicate()[1]
    assert process.returncode != 0 and "Traceback" not in said and (name == "SIGKILL" or "--resume" in said)
    assert_begins_like(out, unbroken)
    assert_same(record(path, out, resume=True), unbroken)


@pytest.mark.parametrize("every_s", [0, 1000])
@pytest.mark.parametrize("own_scenario", [False, True])
def test_a_command_survives_whether_or_not_a_checkpoint_followed_it(tmp_path, monkeypatch, every_s, own_scenario):
    quiet, order = {"network": "case33", "duration": "8min"}, {"at": "2min", "type": "load_step", "bus": 5, "kw": 70}
    simulation = Simulation(load_case(quiet))

    def operator(step):
        if step.grid.until_ms == 120_000:
            simulation.join([TypeAdapter(Event).validate_python(order)])
            simulation.field.expect(simulation.case.disturbances)

    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", every_s)
    with pytest.raises(KeyboardInterrupt):
        recording.record_run(simulation, tmp_path, report=False, sinks=[operator, ctrl_c_after(4)])
    expected = testbed.run(quiet | {"events": [order]})
    assert_same(record(tmp_path / "scenario.yaml" if own_scenario else quiet, tmp_path, resume=True), expected)
    assert_same(testbed.run(tmp_path / "scenario.yaml"), expected)


def test_a_changed_scenario_or_input_is_not_resumed(tmp_path):
    (profile := tmp_path / "load.csv").write_text("time,load\n2026-01-14 00:00,0.5\n2026-01-14 01:00,0.6\n")
    scenario = {"network": "case33", "duration": "5min", "profiles": {"load": {"file": str(profile), "column": "load"}}}
    out = stopped(scenario, tmp_path / "run", 2)
    with pytest.raises(testbed.InputError, match="seed was 0 and is 1"):
        record(scenario | {"seed": 1}, out, resume=True)
    with pytest.raises(testbed.InputError, match="Give one of the two"):
        record(scenario, out, resume=True, overwrite=True)
    profile.write_text(profile.read_text().replace("0.5", "0.7"))
    with pytest.raises(testbed.InputError, match=r"inputs/load\.csv differs"):
        record(scenario, out, resume=True)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("checkpoint.json", b'{"format": 1, "simul'),
        ("checkpoint.json", b'{"format": 1, "simulation": {"field": {"_agenda": 3}}}'),
        ("buses.parquet/part-0000000.parquet", b""),
    ],
)
def test_a_damaged_folder_is_not_resumed(tmp_path, monkeypatch, name, content):
    monkeypatch.setattr(stream, "STEPS_A_PART", 1)
    scenario = {"network": "case33", "duration": "5min"}
    (stopped(scenario, tmp_path, 2) / name).write_bytes(content)
    with pytest.raises(testbed.InputError, match=f"{name.split('/')[0]} is damaged.*--overwrite"):
        record(scenario, tmp_path, resume=True)
    assert len(record(scenario, tmp_path, overwrite=True).steps) == 5
