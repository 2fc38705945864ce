"""mosaik and the direct engine drive the same step, and a user's model can stand in for one of ours."""

import numpy as np
import pytest
from feeders import STEADY, event, random_scenario, simulate, unit, write_feeder
from support import ROOT

import testbed
from testbed.results.tables import ALL_TABLES

BATTERY = f"{ROOT / 'examples' / 'battery.py'}:TaperingBattery"


def assert_same(one, other):
    for table in (*ALL_TABLES, "events"):
        assert getattr(one, table).equals(getattr(other, table)), table


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))])
def test_the_engines_agree_to_the_last_bit_on_a_random_storm(seed):
    scenario = random_scenario("case33", np.random.default_rng(seed), ["dynamic", "dynamic", "static"][seed % 3])
    scenario["field"] |= {"meter_error": 0.02 * (seed % 2), "meter_delay_s": 7 * (seed % 4 == 1)}
    assert_same(testbed.run(scenario), testbed.run(scenario, engine="direct"))


def test_an_unknown_engine_is_named():
    with pytest.raises(testbed.InputError, match="Did you mean 'direct'"):
        testbed.run("islanding-69", engine="drect")


def test_a_message_cannot_be_changed():
    record = simulate("tie-restoration-33", {"duration": "2min", "events": []})[1][-1]
    with pytest.raises(AttributeError, match="immutable"):
        record.grid.import_kw = 0
    with pytest.raises(ValueError, match="read-only"):
        record.conditions.demand_kw[0] = 0


@pytest.fixture
def with_battery(tmp_path):
    plan = {"units": [unit("generator", 1, 10), unit("storage", 2, 200, kwh=100, soc=0.9, efficiency=1)]}
    network = write_feeder(tmp_path / "feeder.m", [0, 100])
    return STEADY | {"network": network, "plan": plan, "duration": "2h", "control": {"schedule": "fixed"}}


def test_the_example_battery_leaks_as_its_closed_form_says(with_battery, tmp_path):
    results = testbed.run(with_battery, tmp_path / "run", simulators={"storage": BATTERY})
    soc = results.units.soc.dropna().to_numpy()
    assert soc == pytest.approx(0.9 * np.exp(-0.001 * np.arange(120) / 60))
    assert_same(results, testbed.run(with_battery, simulators={"storage": BATTERY}, engine="direct"))
    with pytest.raises(testbed.InputError, match="needs the model 'TaperingBattery'"):
        testbed.run(tmp_path / "run" / "scenario.yaml")


def test_an_island_keeps_to_what_the_users_battery_can_give(with_battery):
    with_battery["events"] = [event("0s", "grid_outage")]
    ours, theirs = (testbed.run(with_battery, simulators=models) for models in (None, {"storage": BATTERY}))
    battery = theirs.units.dropna(subset="soc")
    assert (battery.p_kw <= 200 * np.maximum(battery.soc - 0.05, 0) / 0.15 + 1e-6).all()
    assert 0 < theirs.summary["served_kwh"] < ours.summary["served_kwh"]


def test_a_users_generator_sets_its_own_range(with_battery):
    class Derated:
        def __init__(self, units):
            self.kw = np.array([unit["kw"] for unit in units])

        def state(self):
            return testbed.GeneratorState(0 * self.kw, 0.5 * self.kw)

        def step(self, p_kw, hours):
            pass

    with_battery["plan"]["units"] = [unit("generator", 1, 10, setpoint_kw=10)]
    assert testbed.run(with_battery, simulators={"generator": Derated}).summary["generator_kwh"] == pytest.approx(10)


@pytest.mark.parametrize(
    ("state", "problem"),
    [
        (lambda: None, "must give a testbed.StorageState"),
        (lambda: 1 / 0, "`state` raised ZeroDivisionError"),
        (lambda: testbed.StorageState([0.5], [900], [0], [0], [0]), "discharge_kw of 'storage-2' is 900"),
        (lambda: testbed.StorageState([np.nan], [0], [0], [0], [0]), "soc of 'storage-2' is nan"),
        (lambda: testbed.StorageState([0.5, 0.5], [0], [0], [0], [0]), "a number for each of its 1 units"),
    ],
)
def test_a_faulty_model_is_named(with_battery, state, problem):
    model = type("Faulty", (), {"__init__": lambda self, units: None, "state": lambda self: state()})
    with pytest.raises(testbed.TestbedError, match=problem):
        testbed.run(with_battery, simulators={"storage": model})
