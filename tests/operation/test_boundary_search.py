"""The coordinator's search equals trying every state of the switches, and boundaries follow the flows."""

import itertools

import numpy as np
import pytest
from feeders import CLASSES, STEADY, at, event, logged, random_feeder, run_steady, simulate, unit, write_feeder

from testbed.scenario.networks import load_network


def contingency(path, rng, switch_count):
    feeder = random_feeder(path, rng, 9, 2)
    network = load_network(feeder)
    lines, ties = (np.array(network.branch_names)[network.branches.closed == state] for state in (True, False))
    bound = rng.choice([0, 0.5, 1])
    loads = [
        {
            "bus": bus,
            "class": str(rng.choice(CLASSES)),
            "cost_per_kw": rng.uniform(1, 80),
            "sheddable": bool(rng.random() >= bound),
        }
        for bus in range(1, 10)
    ]
    units = [unit("generator", int(bus), rng.uniform(50, 220)) for bus in rng.choice(9, 2, replace=False) + 1]
    switches = [*rng.choice(lines, switch_count - 2, replace=False).tolist(), *ties.tolist()]
    events = [event("1min", "branch_fault", branch=str(rng.choice(lines))), event("1min", "grid_outage")]
    plan = {"switches": switches, "units": units, "loads": loads}
    overrides = {"duration": "12min", "step": "3min", "control": {"reserve": 0}}
    return STEADY | overrides | {"network": feeder, "plan": plan, "events": events[: rng.integers(1, 3)]}


def stage_costs(loads, demand_kw, lost):
    return np.array([(demand_kw * loads.cost_per_kw * lost)[loads.stage == stage].sum() for stage in (2, 1, 0)])


def exhaustive(plant, demand_kw, status):
    """The least cost by stage over every radial state and every set of loads."""
    network, loads, count = plant.network, plant.loads, plant.network.bus_count
    ends, results = np.array(network.switch_ends).T.tolist(), []
    subsets = np.array(list(itertools.product([False, True], repeat=count)))
    free = np.flatnonzero(plant.switchable & ~status.faulted & np.r_[[True] * network.branch_count, status.grid_ready])
    for states in itertools.product([False, True], repeat=len(free)):
        closed = network.normally_closed & ~plant.switchable
        closed[free], part = states, np.arange(count + 1)
        for a, b in itertools.compress(ends, closed):
            part[part == part[a]] = part[b]
        if closed.sum() != count + 1 - len(set(part)):
            continue
        faulty = {part[a] for a, _ in itertools.compress(ends, closed & status.faulted)}
        cost = np.zeros(3)
        for label in set(part[:count]):
            here = part[:count] == label
            supply_kw = (
                0 if label in faulty else np.inf if label == part[count] else plant.units.kw @ here[plant.units.bus]
            )
            keeps = subsets[
                (subsets >= (here & ~loads.sheddable)).all(axis=1) & (subsets @ (demand_kw * here) <= supply_kw)
            ]
            lost = ~keeps & here if len(keeps) else here[None]
            costs = lost @ (demand_kw * loads.cost_per_kw * (loads.stage == np.array([[2], [1], [0]]))).T
            cost += min(map(tuple, costs.round(6)))
        results.append(tuple(cost.round(4)))
    return min(results)


@pytest.mark.parametrize("seed", range(30))
def test_the_search_equals_exhaustive_search(seed, tmp_path):
    case, records = simulate(contingency(tmp_path / "feeder.m", np.random.default_rng(seed), 9 if seed % 5 == 0 else 6))
    last = records[-1]
    demand_kw = last.conditions.demand_kw
    best = exhaustive(case.plant, demand_kw, last.conditions.status)
    assert stage_costs(case.plant.loads, demand_kw, ~last.grid.load_on) == pytest.approx(best, abs=1e-3)


def test_of_two_ways_to_restore_all_it_takes_the_one_with_fewer_operations(tmp_path):
    feeder = write_feeder(tmp_path / "feeder.m", [0, 50, 50, 50, 50], ties=[(1, 5), (1, 4)])
    results = run_steady(feeder, {"switches": "all"}, [event("1min", "branch_fault", branch="2-3")])
    assert at(results, "steps", 600).served_kw == pytest.approx(200)
    assert results.summary["switch_operations"] == 4  # the breaker twice, the fault's switch and one tie


def test_on_the_grid_a_boundary_moves_to_where_least_power_crosses_it(tmp_path):
    feeder = write_feeder(tmp_path / "feeder.m", [0, 100, 100, 100, 100, 100])
    units = [unit("generator", 1, 600, setpoint_kw=295), unit("generator", 6, 600, setpoint_kw=205)]
    plan = {"microgrids": {"west": [1, 2], "east": [3, 4, 5, 6]}, "switches": "all", "units": units}
    results = run_steady(feeder, plan, duration="3h", step="15min")
    assert at(results, "buses", 0).microgrid.tolist() == ["west"] * 2 + ["east"] * 4
    assert at(results, "buses", 10_000).microgrid.tolist() == ["west"] * 4 + ["east"] * 2
    assert len(logged(results, "boundary")) == 1 and results.summary["switch_operations"] == 0


def test_storage_that_cannot_last_the_lookahead_is_still_kept_for_the_critical_section(tmp_path):
    feeder = write_feeder(tmp_path / "feeder.m", [0, 40, 60])
    loads = [{"bus": 2, "class": "critical", "sheddable": False}, {"bus": 3, "sheddable": False}]
    plan = {"switches": "all", "units": [unit("storage", 2, 200, kwh=60)], "loads": loads}
    results = run_steady(feeder, plan, [event("0s", "grid_outage")])
    # It gives 25.65 kWh: 38 minutes of the critical load, or 15 of both.
    assert results.summary["critical_unserved_kwh"] == 0
