"""`testbed partition`, `score` and `new`, and the files that they write."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml
from small_networks import SHAPES, chain, random_network
from support import command, program, shared

import testbed

OUTAGE = {"duration": "20min", "step": "5min", "events": [{"at": "5min", "type": "grid_outage", "for": "10min"}]}


def test_the_json_is_clean_and_the_plan_runs_unchanged(tmp_path):
    words = [
        "partition",
        "case33",
        "--method",
        "medoids",
        "--plan",
        "zhu-units-33",
        "--json",
        "--out",
        tmp_path / "p.yaml",
    ]
    done = subprocess.run([sys.executable, "-m", "testbed", *words], capture_output=True, text=True, check=True)
    found = json.loads(done.stdout)
    assert (found["score"], found["proven"]) == (pytest.approx(312), True)
    assert sorted(found["cut"]) == ["23-24", "28-29", "3-4", "7-8"]

    scenario = {"network": "case33", "plan": str(tmp_path / "p.yaml"), "control": {"boundaries": "static"}, **OUTAGE}
    buses = testbed.run(scenario, out=tmp_path / "run").buses
    islanded = buses[buses.island > 0]
    assert {name: sorted(set(rows.bus)) for name, rows in islanded.groupby("microgrid", observed=True)} == found[
        "microgrids"
    ]
    assert islanded.island.nunique() == 5


def test_the_score_command_sets_plans_side_by_side(tmp_path):
    testbed.partition("case69", "ecs", min_buses=1).write(tmp_path / "ecs.json")
    done = command("score", "case69", "--plan", "six-microgrids-69", "--plan", tmp_path / "ecs.json")
    assert done.stdout.splitlines()[1].split()[:3] == ["ecs", "0.2990", "0.3722"]
    assert "has no distance_pu" in done.stderr


def test_an_impossible_request_exits_with_2_and_writes_nothing(tmp_path):
    done = command("partition", "case33", "--method", "ecs", "--count", 40, "--out", tmp_path / "p.yaml")
    assert (done.returncode, done.stdout) == (2, "") and done.stderr.startswith("Error: --count 40 is 7 too many")
    assert not list(tmp_path.iterdir())


def test_only_an_unedited_result_is_replaced_unasked(tmp_path):
    path, found = tmp_path / "plan.yaml", testbed.partition("case33", "ecs", search="paper")
    testbed.partition("case33", "medoids", plan="zhu-units-33").write(path)
    found.write(path)
    assert yaml.safe_load(path.read_text("utf-8")) == found.plan
    path.write_text(edited := path.read_text("utf-8").replace("mg1", "centre"), "utf-8")
    with pytest.raises(testbed.InputError, match="--overwrite"):
        found.write(path)
    assert path.read_text("utf-8") == edited
    found.write(path, overwrite=True)
    with pytest.raises(testbed.InputError, match="--overwrite"):
        found.write(path)


def test_the_report_draws_each_partition_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    found = testbed.partition("case33", "medoids", plan="zhu-units-33")
    found.scores().write_report(tmp_path / "report.html")
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=program("chromium")).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        page.locator("svg text", has_text="33").first.wait_for()
        assert "312.0" in page.locator("tr", has_text="exchange_kw").inner_text()
        assert all(page.locator("td", has_text=branch).count() for branch in found.cut)
    assert not errors


def assert_rides_through(scenario, folder):
    results = testbed.run(scenario, out=folder, overrides={"step": "1h"})
    summary, islanded = results.summary, results.buses[results.buses.island > 0]
    assert summary["complete"] and summary["critical_unserved_kwh"] < 1e-3 * summary["demand_kwh"]
    assert islanded.served_kw.sum() > 0.5 * islanded.demand_kw.sum() > 0


@pytest.mark.parametrize("shape", SHAPES)
def test_a_new_scenario_rides_through_its_outage_and_moves_with_its_network(tmp_path, shape):
    (tmp_path / "here").mkdir()
    path, _ = random_network(tmp_path / "here/feeder.m", np.random.default_rng(2), shape, count=12)
    testbed.new(path, tmp_path / "here/study")
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert_rides_through(tmp_path / "there/study/scenario.yaml", tmp_path / "run")


def test_a_new_plan_has_the_partition_that_pfs_finds(tmp_path, monkeypatch):
    def microgrids():
        testbed.new("case33", tmp_path, overwrite=True)
        return yaml.safe_load((tmp_path / "plan.yaml").read_text("utf-8"))["microgrids"]

    with pytest.warns(testbed.InputWarning, match="grid alone"):
        assert microgrids() == testbed.partition("case33", "pfs", count=4).microgrids
    monkeypatch.setattr("testbed.partitioning.starter.MOST_SECTIONS", 12)
    assert len(microgrids()) == 4 and testbed.check(tmp_path / "scenario.yaml")


def test_a_new_plans_units_can_absorb_its_capacitors(tmp_path):
    path = chain(tmp_path / "feeder.m", [0, *[100] * 7], capacitor_kvar=150)
    assert_rides_through(testbed.new(path, tmp_path / "study"), tmp_path / "run")


@pytest.mark.parametrize("case", ["case16ci", "case18", "case118zh", "case533mt_hi"])
def test_a_new_scenario_for_a_public_feeder(tmp_path, case):
    scenario = testbed.new(shared(f"feeders/{case}.m"), tmp_path)
    assert 2 <= len(yaml.safe_load((tmp_path / "plan.yaml").read_text("utf-8"))["microgrids"]) <= 8
    assert_rides_through(scenario, tmp_path / "run")


def test_new_keeps_what_is_there_and_its_examples_are_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = testbed.new("case33", "case33")
    with pytest.raises(testbed.InputError, match="--overwrite"):
        testbed.new("case33", "case33")
    testbed.new("case33", "case33", overwrite=True)
    scenario.write_text(scenario.read_text("utf-8").replace("  # - {at", "  - {at"), "utf-8")
    assert len(yaml.safe_load(scenario.read_text("utf-8"))["events"]) == 3
    testbed.check(scenario)
