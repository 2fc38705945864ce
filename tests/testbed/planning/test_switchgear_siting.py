"""The switchgear formulation: its fast model against sweeps, and its front against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from feeders import unit, write_feeder

import testbed
from testbed.planning.study import load_study
from testbed.planning.switchgear import search
from testbed.planning.switchgear.planner import SwitchgearPlanner

slow = pytest.mark.slow
FAULTS = {"branch_fault": {"per_year": 0.1, "repair": "4h"}}
OFFERS = {"recloser": {"capital": 30000}, "manual": {"capital": 4000, "switch_s": 3600}}
STEADY = {"profiles": {"load": 1.0}, "physics": {"frequency": "steady"}}


@pytest.fixture
def study(tmp_path):
    return {
        "formulation": "switchgear",
        "network": write_feeder(tmp_path / "fork.m", [0, 100, 40, 250], [(1, 2), (2, 3), (2, 4)]),
        "failures": FAULTS,
        "candidates": {"switchgear": OFFERS},
        "rules": {"devices": 2},
        "proof": {"step": "1h"},
        **STEADY,
    }


def swept(study, plan):
    sweep = {"contingencies": "branch_fault", "seasons": "winter-weekday", "at": "1h", "failures": study["failures"]}
    scenario = {"network": study["network"], "plan": plan, "step": "1h", "sweep": sweep, **STEADY}
    return testbed.sweep(scenario, workers=1).summary["indices"]


@slow
def test_the_front_equals_brute_force_through_sweeps(study, tmp_path):
    ends = [("1-2", 2), ("2-3", 2), ("2-3", 3), ("2-4", 2)]
    devices = [{"branch": branch, "at": at, "kind": kind} for branch, at in ends for kind in OFFERS]
    points = []
    for layout in itertools.chain(*(itertools.combinations(devices, size) for size in range(3))):
        indices = swept(study, {"switchgear": list(layout)})
        capital = sum(OFFERS[device["kind"]]["capital"] for device in layout)
        points.append((capital, round(indices["eens_kwh"]), round(indices["saidi_h"], 2)))
    best = {one for one in points if not any(other != one and np.less_equal(other, one).all() for other in points)}

    results = testbed.plan(study, tmp_path / "out", workers=1)
    front = pd.read_csv(tmp_path / "out/front.csv")
    assert set(zip(front["capital"], front["eens_kwh"].round(), front["saidi_h"].round(2), strict=True)) == best
    for row in front.to_dict("records"):
        assert swept(study, str(tmp_path / "out" / row["plan"]))["eens_kwh"] == pytest.approx(row["eens_kwh"])
    own = testbed.sweep(tmp_path / "out/scenario.yaml", workers=1).summary["indices"]
    assert own["saidi_h"] == pytest.approx(results.summary["figures"]["saidi_h"])
    pd.testing.assert_frame_equal(testbed.open_results(tmp_path / "out").units, results.units)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_the_fast_model_agrees_with_a_sweep_of_any_layout(study, tmp_path, seed):
    rng = np.random.default_rng(seed)
    lines = [(int(rng.integers(max(bus - 3, 1), bus)), bus) for bus in range(2, 9)]
    study["network"] = write_feeder(tmp_path / "f.m", [0, *rng.integers(20, 200, 7)], lines, ties=[(3, 8)])
    study["failures"] = {"branch_fault": {"per_year": 0.1, "temporary_per_year": 0.2, "repair": "4h"}}
    kinds = ("breaker", "recloser", "fuse", "remote", "manual")
    study["candidates"] = {"switchgear": {kind: {"capital": 1} for kind in kinds}}
    study["plan"] = {"switches": ["{}-{}".format(*lines[3])]} if seed % 2 else {}
    if seed % 4 == 3:
        study["plan"]["units"] = [unit("generator", 7, 2000, cost_per_kwh=1)]
    planner = SwitchgearPlanner(load_study(study))
    options = planner._model.options
    by_slot = {options[row].slot: row for row in rng.choice(len(options), 5, replace=False)}
    layout = np.array([sorted(by_slot.values())])
    indices = swept(study, planner._plan([options[row] for row in layout[0]]))
    assert planner._model.indices(layout)[0] == pytest.approx([indices["eens_kwh"], indices["saidi_h"]], rel=0.01)


@slow
def test_the_search_of_a_large_feeder_finds_the_front_of_the_exhaustive_one(study, monkeypatch):
    study |= {"network": "case33", "rules": {"devices": 2}, "proof": {"run": False}}
    whole = testbed.plan(study)
    monkeypatch.setattr(search, "MOST_WORK", 3e5)
    partial = testbed.plan(study)
    assert whole.summary["exhaustive"] and not partial.summary["exhaustive"]
    columns = ["capital", "eens_kwh", "saidi_h"]
    pd.testing.assert_frame_equal(partial.front[columns], whole.front[columns])


@slow
def test_plans_are_swept_over_a_key_and_compared(study, tmp_path):
    study |= {"sweep": {"key": "rules.capital", "values": [0, 5000]}}
    results = testbed.plan_sweep(study, tmp_path / "out", workers=1)
    assert results.table["devices"].tolist() == [0, 1]
    comparison = testbed.compare([tmp_path / "out"], tmp_path / "both")
    assert comparison.figures.loc["eens_kwh"].tolist() == results.table["eens_kwh"].tolist()
    assert "rules.capital" in comparison.settings.index


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"candidates": {}}, "no device is on offer"),
        ({"candidates.switchgear.manual.reclose_s": 2}, "only a recloser"),
        ({"candidates.branches": ["7-8"]}, "no branch"),
        ({"rules.devices": 10**6}, "50"),
        ({"rules.total_kw": 100}, "does not use this key"),
        ({"failures.branch_fault": {"per_km_year": 0.1}}, "gives no lengths"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(study, tmp_path, overrides, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.plan(study, tmp_path / "out", overrides=overrides)
    assert not (tmp_path / "out").exists()


def test_pareto_rows_equal_a_comparison_of_every_pair():
    values = np.random.default_rng(0).integers(6, size=(200, 3)).astype(float)
    values = values[values.sum(axis=1) > 5]
    best = {tuple(one) for one in values if not ((values <= one).all(axis=1) & (values < one).any(axis=1)).any()}
    assert [tuple(row) for row in values[search.pareto_rows(values)]] == sorted(best)


@slow
def test_a_sweep_that_changes_nothing_says_so_and_gives_each_note_once(study):
    sweep = {"sweep": {"key": "seed", "values": [1, 2]}, "rules": {"devices": 1}}
    summary = testbed.plan_sweep(study | sweep, workers=1).summary
    assert "“Capital” stays at" in summary["answer"]
    assert [note.split(":")[0] for note in summary["notes"] if "Only faults on branches" in note] == ["At 1, 2"]
