"""The inner dispatch against pandapower's `runopp`, closed forms and the co-simulation's power flow."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from feeders import write_feeder

from simulators.plant import OperatingLimits
from testbed.planning.evaluator import PlanEvaluator
from testbed.planning.opf.dispatch import SLACK, DispatchTerms, States, optimal_dispatch
from testbed.planning.opf.feeder import Feeder
from testbed.planning.opf.reference import STARTS, ReferenceDispatch
from testbed.planning.schema import Setting
from testbed.scenario.case import load_case
from testbed.scenario.networks import load_network
from testbed.scenario.plan import Plan
from testbed.scenario.plant import build_plant


def random_units(network, rng, count, generator_per_kwh=0.025):
    kinds = [("generator", generator_per_kwh)] * 2 + [("wind", 0.01)]
    buses = rng.choice(network.buses.id[1:], count, replace=False).tolist()
    return [
        {"name": f"u{bus}", "bus": bus, "kw": 50 * int(rng.integers(1, 5))}
        | dict(zip(("kind", "cost_per_kwh"), kinds[rng.integers(3)], strict=True))
        for bus in buses
    ]


def fleet(network, units):
    return build_plant(network, Plan(units=units))[0].units


def states_of(load, wind=0.0, price=0.1, export_price=0.0):
    return States(*(np.array(x, float) for x in np.broadcast_arrays(load, wind, 0, price, export_price)))


def runopp_cost_per_h(network, limits, units, states, state):
    costs = (ReferenceDispatch(network, limits, units).cost_per_h(states, state, start) for start in STARTS)
    return next(filter(np.isfinite, costs), np.nan)


@pytest.mark.parametrize(
    ("limits", "rating_kva", "generator_per_kwh", "export_price", "binds"),
    [
        (OperatingLimits(), np.inf, 0.025, 0.0, False),
        (OperatingLimits(min_vm_pu=0.98), np.inf, 0.2, 0.0, True),
        (OperatingLimits(max_vm_pu=1.001), np.inf, 0.025, 0.09, True),
        (OperatingLimits(), 1200, 0.2, 0.0, True),
    ],
    ids=["free", "undervoltage", "overvoltage", "current"],
)
def test_cost_agrees_with_runopp(limits, rating_kva, generator_per_kwh, export_price, binds):
    rng, free = np.random.default_rng(3), load_network("case69")
    network = replace(free, branches=replace(free.branches, rating_kva=np.full(free.branch_count, rating_kva)))
    units = fleet(network, random_units(network, rng, 40, generator_per_kwh))
    states = states_of(rng.uniform(0.4, 0.7, 300), rng.random(300), export_price=export_price)
    found = optimal_dispatch(Feeder(network, limits), units, states)
    unlimited = optimal_dispatch(Feeder(free, OperatingLimits(0, 2)), units, states)
    raised = (found.cost_per_h - unlimited.cost_per_h) * (found.violation <= 2e-5)
    # Not the dearest state, which is so near to having no solution that runopp finds none.
    nearest = np.abs(raised - raised.max() / 2).argsort(kind="stable")[:12]
    # With a binding current, runopp gives up on one state in five, and the processor's rounding decides which.
    references = ((state, runopp_cost_per_h(network, limits, units, states, state)) for state in nearest)
    solved = list(islice((pair for pair in references if np.isfinite(pair[1])), 2))
    assert len(solved) == 2
    for state, reference in solved:
        assert (raised[state] > 0.02 * abs(found.cost_per_h[state])) == binds
        assert found.cost_per_h[state] == pytest.approx(reference, rel=0.002, abs=0.05)


def test_a_lossless_feeder_follows_the_merit_order_and_its_exchange_limits(tmp_path):
    network = load_network(write_feeder(tmp_path / "f.m", [0, 400, 600]))
    units = [
        {"name": "wind", "kind": "wind", "bus": 2, "kw": 500, "cost_per_kwh": 0.01},
        {"name": "cheap", "kind": "generator", "bus": 3, "kw": 300, "cost_per_kwh": 0.05},
        {"name": "dear", "kind": "generator", "bus": 2, "kw": 200, "cost_per_kwh": 0.3},
    ]
    states = states_of([0.2, 0.2, 0.6, 1.0, 1.5], [1, 1, 0.2, 0.2, 0], export_price=[0, 0.03, 0, 0, 0])
    found = optimal_dispatch(
        Feeder(network, OperatingLimits()), fleet(network, units), states, terms=DispatchTerms(500, 100)
    )
    expected_kw = [[200, 0, 0], [300, 0, 0], [100, 300, 0], [100, 300, 100], [0, 300, 200]]
    assert found.p_kw == pytest.approx(np.array(expected_kw), abs=0.2)
    assert found.import_kw == pytest.approx([0, -100, 200, 500, 1000], abs=0.2)
    assert found.violation == pytest.approx([0, 0, 0, 0, 0.5], abs=SLACK)


def test_quadratic_costs_meet_at_one_marginal_cost(tmp_path):
    network = load_network(write_feeder(tmp_path / "f.m", [0, 0, 900]))
    units = [
        {"name": f"g{k}", "kind": "generator", "bus": k + 1, "kw": 900, "cost_per_kwh": 0.02, "cost_per_kw2h": k * 1e-5}
        for k in (1, 2)
    ]
    found = optimal_dispatch(Feeder(network, OperatingLimits()), fleet(network, units), states_of([1.0]))
    assert found.p_kw[0] == pytest.approx([600, 300], abs=1)


def test_a_boundary_price_keeps_equal_units_at_home(tmp_path):
    network = load_network(write_feeder(tmp_path / "f.m", [0, 100, 500]))
    units = fleet(
        network, [{"name": f"g{b}", "kind": "generator", "bus": b, "kw": kw} for b, kw in ((2, 900), (3, 400))]
    )
    terms, cut = DispatchTerms(boundary_price_per_kwh=0.002), np.array([False, True])
    found = optimal_dispatch(Feeder(network, OperatingLimits()), units, states_of([0.5, 1.0]), cut, terms)
    assert found.boundary_kw == pytest.approx([0, 100], abs=0.2)


def test_a_state_beyond_collapse_is_marked_and_spoils_no_other():
    network = load_network("case33")
    units, feeder = (
        fleet(network, random_units(network, np.random.default_rng(0), 6)),
        Feeder(network, OperatingLimits()),
    )
    found, alone = (optimal_dispatch(feeder, units, states_of(load, 0.5)) for load in ([0.5, 30, 0.6], [0.5, 0.6]))
    assert np.isinf(found.violation).tolist() == [False, True, False]
    assert found.cost_per_h[[0, 2]] == pytest.approx(alone.cost_per_h, rel=1e-3)


@pytest.mark.parametrize(("seed", "breaks_a_limit"), [(0, True), (1, True), (2, True), (3, False)])
def test_flows_and_limits_hold_in_the_full_power_flow_on_meshes_and_with_two_substations(
    tmp_path, seed, breaks_a_limit
):
    rng = np.random.default_rng(seed)
    lines = [(int(rng.integers(1, bus)), bus) for bus in range(2, 25)] + [(5, 24), (9, 23)] * (seed % 2)
    load_kw, substations = rng.uniform(20, 200, 24), (1, 12) if seed > 1 else (1,)
    path = write_feeder(tmp_path / "f.m", load_kw, lines, (), substations, r_pu=0.01, kvar_per_kw=0.4, rating_kva=900)
    units = random_units(load_network(path), rng, 15, generator_per_kwh=0.15)
    case = load_case({"network": path, "plan": {"units": units}})
    plant = replace(case.plant, microgrid=np.arange(24) // 8)
    evaluator, states = (
        PlanEvaluator(Setting(network=path, limits={"min_vm_pu": 0.985}), case),
        states_of(rng.random(40), rng.random(40)),
    )
    planned, verified = evaluator.dispatch(plant, states), evaluator.verify(plant, states).dispatched
    for figure in ("import_kw", "loss_kw", "boundary_kw"):
        assert getattr(planned, figure) == pytest.approx(getattr(verified, figure), abs=0.2)
    assert planned.violation == pytest.approx(verified.violation, abs=1e-5)
    assert (verified.violation > SLACK).any() == breaks_a_limit
    assert (verified.violation <= SLACK).mean() > 0.5
