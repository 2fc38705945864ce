"""The least-cost formulation: against brute force through the closed loop, and against closed forms."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from feeders import write_feeder
from support import command

import testbed
from testbed.planning.least_cost.bill import EnergyBill
from testbed.planning.least_cost.fleets import fleets_of
from testbed.planning.study import load_study
from testbed.scenario.documents import document_text

slow = pytest.mark.slow
GENERATOR = {"sizes_kw": [100, 200], "capital_per_kw": 900, "cost_per_kwh": 0.3}
STORAGE = {"module_kw": 50, "kwh_per_kw": 4, "capital_per_kw": 300, "capital_per_kwh": 350}
MODEL_ONLY = {"proof.run": False}


@pytest.fixture
def study(tmp_path):
    """A constant critical load of 120 kW at the end of a short chain."""
    return {
        "formulation": "least-cost",
        "network": write_feeder(tmp_path / "chain.m", [0, 0, 0, 120], r_pu=0.001),
        "plan": {"loads": [{"bus": 4, "class": "critical"}]},
        "profiles": {"load": 1.0},
        "physics": {"frequency": "steady"},
        "control": {"schedule": "fixed"},
        "survival": {"for": "4h", "probability": 0.95, "starts": 1, "curve": []},
        "candidates": {"generator": dict(GENERATOR), "storage": dict(STORAGE)},
        "proof": {"step": "1h", "starts": 1},
    }


def bought(results):
    return sorted(zip(results.units["kind"], results.units["kw"], strict=True))


@slow
def test_fuel_for_a_target_of_days_is_not_spent_on_other_load(study, tmp_path):
    """Two days of 120 kW take 5,760 kWh, which the tanks of 300 kW hold and those of 200 kW do not."""
    study["network"] = write_feeder(tmp_path / "chain.m", [0, 150, 0, 120], r_pu=0.001)
    study["survival"]["for"] = "48h"
    study["candidates"] = {"generator": GENERATOR | {"tank_h": 21}}
    results = testbed.plan(study, workers=1)
    assert results.summary["feasible"] and results.units["kw"].sum() == 300
    assert list(results.convergence["verdict"]) == ["accepted"]


@slow
@pytest.mark.parametrize("seed", [0, 1])
def test_it_equals_brute_force_through_the_closed_loop(study, tmp_path, seed):
    rng = np.random.default_rng(seed)
    hours = int(rng.integers(2, 7))
    tank = {"fuel_l": float(rng.integers(60, 200)), "fuel_l_per_kwh": 0.27} if seed % 2 else {}
    soc = float(rng.choice([0.5, 0.95]))
    study["network"] = write_feeder(tmp_path / "chain.m", [0, 0, 0, int(rng.integers(90, 230))], r_pu=0.01)
    study["survival"]["for"] = f"{hours}h"
    study["candidates"] = {"generator": GENERATOR | tank, "storage": STORAGE | {"soc": soc}, "buses": [3, 4]}
    study["proof"]["step"] = "15min"

    designs = []
    for at_3, at_4, storage_kw in itertools.product((0, 100, 200), (0, 100, 200), range(0, 501, 50)):
        units = [
            {"name": f"g{bus}", "kind": "generator", "bus": bus, "kw": kw, "cost_per_kwh": 0.3, **tank}
            for bus, kw in ((3, at_3), (4, at_4))
        ]
        units.append({"name": "s", "kind": "storage", "bus": 4, "kw": storage_kw, "kwh": 4 * storage_kw, "soc": soc})
        designs.append((900 * (at_3 + at_4) + 1700 * storage_kw, [unit for unit in units if unit["kw"]]))

    def survives(units):
        scenario = {key: study[key] for key in ("network", "profiles", "physics", "control")}
        scenario |= {"plan": study["plan"] | {"units": units}, "step": "15min"}
        found = testbed.survive(scenario, duration=f"{hours}h", starts=1, lead_in="15min", workers=1)
        return found.summary["probability"] == 1

    least = next(cost for cost, units in sorted(designs, key=lambda design: design[0]) if survives(units))
    summary = testbed.plan(study, workers=1).summary
    assert summary["feasible"] and summary["figures"]["life_cycle_cost"] == least


@slow
@pytest.mark.parametrize(("probability", "count"), [(0.75, 1), (0.95, 2), (0.99, 3)])
def test_generators_that_fail_to_start_are_doubled_as_the_closed_form_says(study, probability, count):
    """One starts in 80% of outages, one of two in 96%, and one of three in 99.2%."""
    study["candidates"] = {"generator": GENERATOR | {"sizes_kw": [200], "fail_to_start": 0.2}}
    results = testbed.plan(study, overrides=MODEL_ONLY | {"survival.probability": probability})
    assert bought(results) == [("generator", 200)] * count
    assert results.front["predicted"].item() == pytest.approx(1 - 0.2**count, abs=0.012)


@slow
def test_its_confirmation_is_what_survive_finds_and_it_resumes_to_the_same(study, tmp_path):
    study["candidates"] = {"generator": GENERATOR | {"sizes_kw": [200], "availability": 0.8}}
    study["survival"] |= {"probability": 0.75, "starts": 20}

    def stop_while_confirming(done):
        if done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        testbed.plan(study, tmp_path / "out", workers=1, progress=stop_while_confirming)
    with pytest.raises(testbed.InputError, match="seed was 0 and is 1"):
        testbed.plan(study | {"seed": 1}, tmp_path / "out", resume=True, workers=1)
    resumed = testbed.plan(tmp_path / "out/study.yaml", tmp_path / "out", resume=True, workers=1)
    survival = resumed.summary["survival"]
    assert survival == testbed.plan(study, workers=2).summary["survival"]
    assert 15 <= survival["survived"] < 20
    seed = survival["command"].rpartition(" ")[2]
    again = testbed.survive(tmp_path / "out/scenario.yaml", duration="4h", starts=20, overrides=[seed], workers=1)
    assert again.summary["survived"] == survival["survived"]
    opened = testbed.open_results(tmp_path / "out")
    pd.testing.assert_frame_equal(opened.units, resumed.units)
    assert opened.plan == resumed.plan


@slow
def test_the_closed_loop_corrects_what_the_fast_model_does_not_know(study):
    """The load is off while the generator starts, and then comes back cold, at twice its power."""
    standby = {"sizes_kw": [150, 200, 300, 400], "min_kw": 10, "start_s": 30}
    study["candidates"] = {"generator": GENERATOR | standby, "buses": [4]}
    study["plan"]["loads"][0]["divisible"] = False
    study["physics"]["cold_load"] = {"factor": 2, "build_up": "1s"}
    assert bought(testbed.plan(study, overrides=MODEL_ONLY)) == [("generator", 150)]
    results = testbed.plan(study, workers=1)
    assert results.summary["feasible"] and results.units["kw"].item() >= 2 * 120
    assert results.convergence["verdict"].iloc[0] == "rejected"


@slow
def test_a_rating_decides_the_site_and_splits_the_units(study, tmp_path):
    study["network"] = write_feeder(tmp_path / "thin.m", [0, 150, 0, 150], r_pu=0.001, rating_kva=100)
    study["plan"] = {"loads": [{"bus": bus, "class": "critical"} for bus in (2, 4)]}
    study["candidates"] = {"generator": GENERATOR | {"sizes_kw": [160, 320], "capital": 1000}}
    assert testbed.plan(study, overrides=MODEL_ONLY).units["bus"].tolist() == [2, 4]


@slow
def test_each_microgrid_with_critical_load_gets_its_own_units(study, tmp_path):
    study["network"] = write_feeder(tmp_path / "three.m", [0, 40, 70, 40], r_pu=0.001)
    study["plan"] = {
        "microgrids": {"a": [1, 2], "b": [3], "c": [4]},
        "loads": [{"bus": bus, "class": "critical"} for bus in (2, 4)],
    }
    apart = testbed.plan(study, workers=1)
    assert apart.units["microgrid"].tolist() == ["a", "c"]
    assert apart.islanding["served_share"].tolist() == pytest.approx([1, 0, 1], abs=0.01)
    joined = testbed.plan(study, overrides={"control.boundaries": "dynamic"}, workers=1)
    assert bought(joined) == [("generator", 100)]
    assert joined.summary["feasible"] and joined.summary["islanding"]["survived"] == 0


@slow
def test_without_a_design_that_meets_the_target_it_gives_the_nearest(study, tmp_path):
    study["candidates"] = {"storage": STORAGE | {"soc": 0.95}}
    study |= {"rules": {"storage_kw": 150}, "survival": {"for": "8h", "starts": 1, "curve": ["2h"]}}
    (tmp_path / "study.yaml").write_text(document_text(study))
    done = command("plan", tmp_path / "study.yaml", "--out", tmp_path / "out", "--workers", "1")
    assert done.returncode == 0 and done.stdout.startswith("No design meets the target"), done.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert not summary["feasible"] and summary["figures"]["storage_kw"] == 150
    assert summary["survival"]["median_survived_h"] == pytest.approx(600 * 0.9 * 0.95 / 120, abs=0.3)
    assert pd.read_csv(tmp_path / "out/front.csv")["feasible"].tolist() == [True, False]


@slow
def test_the_curve_rises_by_the_closed_form_and_costs_count_renewal(study):
    offer = STORAGE | {"module_kw": 10, "soc": 0.95, "life_years": 10, "upkeep_per_kw_year": 20}
    study["candidates"] = {"storage": offer}
    front = testbed.plan(study, overrides=MODEL_ONLY | {"survival.curve": ["8h", "16h"]}).front
    assert front["storage_kwh"].to_numpy() == pytest.approx(120 * front["hours"] / 0.9 / 0.95, rel=0.04)
    upkeep = sum(20 / 1.06**year for year in range(1, 21))
    per_kw = 1700 * (1 + 1.06**-10) + upkeep
    assert front["life_cycle_cost"].to_numpy() == pytest.approx(per_kw * front["storage_kw"])


@slow
def test_the_bill_follows_its_closed_forms(study, tmp_path):
    times = pd.date_range("2026-01-01", "2026-02-01", freq="h")
    pd.DataFrame({"time": times, "price": np.where(times.hour < 12, 0.05, 0.25)}).to_csv(
        tmp_path / "p.csv", index=False
    )
    study["candidates"] = {"solar": {"module_kw": 10, "capital_per_kw": 1}, "storage": STORAGE}
    study |= {"profiles": {"load": 1.0, "solar": 0.5}, "grid": {"price_per_kwh": {"file": str(tmp_path / "p.csv")}}}
    bill = EnergyBill(load_study(study))
    assert bill.saving_per_year([100, 0], 0) == pytest.approx(50 * 0.15 * 8760)
    assert bill.saving_per_year([1000, 0], 0) == pytest.approx(120 * 0.15 * 8760)
    assert bill.saving_per_year([0, 50], 200) == pytest.approx(365 * 180 * (0.25 * 0.95 - 0.05 / 0.95))


@pytest.mark.parametrize("sizes_kw", [[50, 100, 150, 200], [30, 70, 200]])
def test_a_long_list_of_fleets_keeps_every_rating(sizes_kw):
    fleets = fleets_of(np.array([0.0, *sizes_kw]), False, 1500, 12, 0)
    sums = {sum(units) for count in range(13) for units in itertools.combinations_with_replacement(sizes_kw, count)}
    assert {fleet.kw for fleet in fleets} == {kw for kw in sums if kw <= 1500}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"survival": None}, "needs a target"),
        ({"survival.starts": 10**7}, "10,?000"),
        ({"survival.for": "400d"}, "survival.for"),
        ({"candidates": {}}, "no unit is on offer"),
        ({"candidates.generator": {"sizes_kw": [100]}}, "no price"),
        ({"candidates.generator.min_kw": 150}, "min_kw is 150"),
        ({"candidates.generator.fail_to_strat": 0.1}, "fail_to_start"),
        ({"candidates.storage.module_kw": 0.001}, "larger module_kw"),
        ({"rules.devices": 2}, "does not use this key"),
        ({"control.boundaries": "none"}, "nothing can survive"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(study, tmp_path, overrides, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.plan(study, tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


@slow
def test_a_published_formulation_keeps_survival_as_a_rule(study, tmp_path):
    """Without the rule, the cheapest plan has storage nowhere and a tank that is too small."""
    study |= {
        "formulation": "co-planning",
        "rules": {"total_kw": 400, "min_buses": 4},
        "states": {"count": 2, "fresh": 2},
    }
    study["search"] = {"population": 10, "generations": 6}
    study["candidates"] = {"generator": {"module_kw": 50, "capital_per_kw": 900, "cost_per_kwh": 0.3, "tank_h": 2}}
    target = study.pop("survival")
    del target["curve"]
    free = testbed.plan(study, workers=1)
    assert free.summary["islanding"]["survived"] == 0 and "survival" in free.summary["notes"][-1]
    held = testbed.plan(study | {"survival": target}, tmp_path / "out", workers=1)
    assert held.summary["feasible"] and held.summary["survival"]["probability"] == 1
    assert 2 * held.units["kw"].sum() >= 4 * 120 > 2 * free.units["kw"].sum()
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index('class="answer"') < page.index(">Islanding</h2>") < page.index("New units")
