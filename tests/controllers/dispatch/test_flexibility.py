"""Forecast errors are covered inside the microgrid: storage, then generators, then controllable load."""

from types import SimpleNamespace

import numpy as np
import pytest
from feeders import at, event, run_steady, unit, write_feeder

from controllers.dispatch import balancing
from controllers.dispatch.flexibility import RESOURCES, Resource

PLAN = {
    "units": [unit("storage", 2, 150, kwh=1000), unit("generator", 2, 350, setpoint_kw=100)],
    "loads": [{"bus": 3, "controllable": 0.1}],
}


def covered_kw(results, seconds):
    units = at(results, "units", seconds).p_kw
    return units["storage-2"], units["generator-2"] - 100, at(results, "buses", seconds).curtailed_kw.sum()


@pytest.fixture
def feeder(tmp_path):
    return write_feeder(tmp_path / "feeder.m", [0, 0, 600])


def test_errors_climb_the_ladder_and_come_down_in_reverse(feeder):
    steps = [("1min", "9min", 50), ("2min", "7min", 250), ("3min", "5min", 150), ("4min", "3min", 100)]
    results = run_steady(feeder, PLAN, [event(t, "load_step", lasts, bus=3, kw=kw) for t, lasts, kw in steps])
    ladder = [(0, 0, 0), (50, 0, 0), (150, 150, 0), (150, 250, 50), (150, 250, 60)]
    for rung, expected in enumerate(ladder):
        assert covered_kw(results, 60 * rung) == pytest.approx(expected, abs=0.01)
        assert covered_kw(results, 660 - 60 * rung - 1) == pytest.approx(expected, abs=0.01)
    assert [at(results, "steps", s).import_kw for s in (0, 180, 240)] == pytest.approx([500, 500, 590], abs=0.01)


def test_a_surplus_charges_then_lowers_generators_and_curtails_wind_only_in_an_island(feeder):
    plan = PLAN | {"units": [*PLAN["units"], unit("wind", 2, 400)]}
    events = [
        event("1min", "load_step", bus=3, kw=-200),
        event("2min", "load_step", bus=3, kw=-300),
        event("3min", "grid_outage"),
    ]
    results = run_steady(feeder, plan, events)
    for seconds, expected in ((60, [-150, 50, 400]), (120, [-150, 0, 400]), (240, [-150, 0, 250])):
        assert at(results, "units", seconds).p_kw.tolist() == pytest.approx(expected, abs=0.01)


def test_a_generator_gives_only_what_its_ramp_allows(feeder):
    plan = PLAN | {"units": [PLAN["units"][0], PLAN["units"][1] | {"ramp_kw_per_min": 100}]}
    results = run_steady(feeder, plan, [event("1min", "load_step", bus=3, kw=300)])
    assert covered_kw(results, 60) == pytest.approx((150, 100, 50), abs=0.01)
    assert covered_kw(results, 120) == pytest.approx((150, 150, 0), abs=0.01)


def test_storage_gives_its_energy_less_the_loss_and_then_hands_over(feeder):
    plan = PLAN | {"units": [unit("storage", 2, 150, kwh=20, soc=0.55, efficiency=0.9), PLAN["units"][1]]}
    results = run_steady(feeder, plan, [event("0s", "load_step", bus=3, kw=100)])
    storage = results.units[results.units.unit == "storage-2"]
    assert storage.p_kw.sum() / 60 == pytest.approx(20 * (0.55 - 0.05) * 0.9)
    assert storage.soc.iloc[-1] == pytest.approx(0.05)
    assert covered_kw(results, 600) == pytest.approx((0, 100, 0), abs=0.01)


def test_a_neighbour_helps_only_in_a_dynamic_island(tmp_path):
    feeder = write_feeder(tmp_path / "feeder.m", [0, 100, 100])
    plan = {"microgrids": {"west": [1, 2], "east": [3]}, "units": [unit("generator", 2, 400), unit("generator", 3, 50)]}
    events = [event("1min", "load_step", bus=3, kw=80), event("5min", "grid_outage")]
    dynamic, static = (run_steady(feeder, plan, events, control__boundaries=mode) for mode in ("dynamic", "static"))
    assert at(dynamic, "units", 120).p_kw.tolist() == pytest.approx([0, 50], abs=0.01)
    assert dynamic.summary["unserved_kwh"] == pytest.approx(0)
    assert at(static, "buses", 600).served_kw.tolist() == pytest.approx([0, 100, 0])
    assert at(static, "buses", 600).island.nunique() == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("demand_kw", [110.0, 200.0])
def test_curtailment_that_is_full_but_for_rounding_gives_no_nan(demand_kw):
    """One microgrid is a rounding error over its controllable load, and the other as much under it."""
    room_kw = np.zeros((2, RESOURCES))
    room_kw[:, Resource.CURTAIL_LOAD] = 26.0
    used_kw = room_kw.copy()
    used_kw[:, Resource.CURTAIL_LOAD] = np.nextafter(26.0, [0.0, 99.0])
    area = SimpleNamespace(index=0, zones=np.arange(2), of_units=np.sum, of_loads_on=np.dot)
    snapshot = SimpleNamespace(
        observation=SimpleNamespace(demand_kw=np.array([demand_kw]), demand_kvar=np.zeros(1)),
        capability=SimpleNamespace(island_high_kw=np.array([100.0])),
        plant=SimpleNamespace(units=SimpleNamespace(kvar=np.array([50.0]))),
        settings=SimpleNamespace(reserve=0.0),
        rations={},
    )
    assert balancing._with_headroom(snapshot, area, np.ones(1, bool), 0j, used_kw, room_kw) == pytest.approx(room_kw)
