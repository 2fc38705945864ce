"""An island's energy goes to critical load first, and then to as much of the rest as it allows."""

import subprocess
import sys

import numpy as np
import pytest
from feeders import STEADY, at, event, logged, random_scenario, unit, write_feeder
from support import shared

import testbed

BATTERY = unit("storage", 1, 500, kwh=1000, soc=0.95)
DELIVERABLE_KWH = 1000 * 0.9 * 0.95


def run(tmp_path, outage, units=(BATTERY,), **more):
    """100 kW of critical load, and 200 kW of other load."""
    network = write_feeder(tmp_path / "feeder.m", [0, 100, 200])
    plan = {"units": list(units), "loads": [{"bus": 2, "class": "critical"}]}
    events = [{"at": "0s", "type": "grid_outage", **outage}]
    scenario = STEADY | {"network": network, "plan": plan, "events": events, "duration": "6h", "step": "5min"}
    return testbed.run(scenario | more, engine="direct")


def test_what_critical_load_will_not_need_is_served(tmp_path):
    summary = run(tmp_path, {"expected": "6h"}).summary
    assert summary["critical_unserved_kwh"] == summary["least_critical_unserved_kwh"] == 0
    assert summary["least_unserved_kwh"] == pytest.approx(1800 - DELIVERABLE_KWH, abs=0.1)
    assert summary["least_unserved_kwh"] < summary["unserved_kwh"] < 1.05 * summary["least_unserved_kwh"]


def test_the_controllers_never_read_the_true_length(tmp_path):
    one, other = (run(tmp_path, {"for": lasts, "expected": "5h"}, duration="2h") for lasts in ("3h", "90h"))
    assert one.units.equals(other.units) and one.summary["unserved_kwh"] > 0


def test_an_outage_that_outlasts_what_was_told_is_planned_on(tmp_path):
    results = run(tmp_path, {"expected": "1h"})
    assert [at(results, "steps", s).served_kw for s in (3599, 3600)] == pytest.approx([300, 100])
    assert results.summary["critical_unserved_kwh"] == 0


@pytest.mark.parametrize("step", ["1h", "30min"])
def test_the_energy_lost_does_not_depend_on_the_step(tmp_path, step):
    coarse, fine = (run(tmp_path, {"expected": "10h"}, step=each, duration="10h") for each in (step, "2min"))
    assert fine.summary["critical_unserved_kwh"] == pytest.approx(1000 - DELIVERABLE_KWH, rel=0.01)
    for key in ("critical_unserved_kwh", "unserved_kwh"):
        assert coarse.summary[key] == pytest.approx(fine.summary[key], rel=0.01)


def test_fuel_is_rationed_as_charge_is(tmp_path):
    """The tank holds 900 kWh."""
    generator = unit("generator", 1, 400, fuel_l=270, fuel_l_per_kwh=0.3)
    summary = run(tmp_path, {"expected": "6h"}, [generator]).summary
    assert summary["critical_unserved_kwh"] == 0
    assert summary["least_unserved_kwh"] == pytest.approx(900, abs=0.1)
    assert summary["unserved_kwh"] < 1.1 * 900


@pytest.mark.parametrize("other_kw", [0, 200])
def test_controllable_load_is_curtailed_to_make_the_fuel_last(tmp_path, other_kw):
    """The tank holds 520 kWh. The critical load takes 600 in six hours, and 480 if its fifth is curtailed."""
    generator = unit("generator", 1, 400, fuel_l=156, fuel_l_per_kwh=0.3)
    plan = {"units": [generator], "loads": [{"bus": 2, "class": "critical", "controllable": 0.2}]}
    network = write_feeder(tmp_path / "own.m", [0, 100, other_kw])
    summary = run(tmp_path, {"expected": "6h"}, plan=plan, network=network).summary
    assert summary["critical_unserved_kwh"] == 0 and summary["curtailed_kwh"] > 600 - 520


def test_a_black_start_that_cannot_work_is_not_tried_again(tmp_path):
    """No load is large enough to absorb the capacitor."""
    feeder = tmp_path / "feeder.m"
    write_feeder(feeder, [0, 50, 50])
    feeder.write_text(feeder.read_text().replace("3 1 0.05 0.0 0 0", "3 1 0.05 0.0 0 0.5"))
    scenario = {"network": str(feeder), "plan": {"units": [unit("generator", 1, 200)]}, "duration": "3h"}
    results = testbed.run(STEADY | scenario | {"events": [event("1min", "grid_outage")]}, engine="direct")
    assert results.summary["collapses"] == 1 and len(logged(results, "shutdown")) <= 1


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 16))])
def test_no_run_beats_the_bound(seed):
    summary = testbed.run(random_scenario("case33", np.random.default_rng(seed), "dynamic"), engine="direct").summary
    assert summary["unserved_kwh"] >= summary.get("least_unserved_kwh", 0) - 1e-3
    assert summary["critical_unserved_kwh"] >= summary.get("least_critical_unserved_kwh", 0) - 1e-3


@pytest.mark.slow
def test_the_bound_agrees_with_an_independent_one(tmp_path):
    words = [sys.executable, shared("tools/bound.py"), tmp_path, shared("feeders/case69.m")]
    summary = testbed.run("storm-69", tmp_path, engine="direct").summary
    theirs = dict(line.split() for line in subprocess.check_output(words, text=True).splitlines())
    assert summary["least_critical_unserved_kwh"] == pytest.approx(float(theirs["least_critical_kwh"]), rel=0.01)
    assert summary["least_unserved_kwh"] == pytest.approx(float(theirs["least_total_kwh"]), rel=0.01)
