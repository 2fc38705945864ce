"""Voltage-controlled buses and voltage collapse, against pandapower and a closed form."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from feeders import write_feeder

import testbed
from simulators.network.readers.reading import with_slack_as_grid
from simulators.network.topology import parts_of
from simulators.powerflow import reference
from simulators.powerflow.droop import Window
from simulators.powerflow.flow import Operation, PowerFlow
from testbed.scenario.networks import load_network
from testbed.scenario.plan import Plan
from testbed.scenario.plant import build_plant


def solved(name, limit_share=1.0, level=1.0):
    network = with_slack_as_grid(load_network(name))
    plant, _ = build_plant(network, Plan())
    units = plant.units
    units.kvar[:] *= limit_share
    p_kw = units.setpoint_kw * level
    load_kva = (network.buses.load_kw + 1j * network.buses.load_kvar) * level
    everything = np.ones(len(units), bool)
    operation = Operation(load_kva, everything, Window(p_kw, p_kw, p_kw), units.setpoint_kvar, everything, np.zeros(1))
    return plant, PowerFlow(plant).solve(parts_of(network, network.normally_closed), operation)


@pytest.mark.parametrize(("name", "limit_share"), [("case39", 1e6), ("case39", 0.6), ("case118", 0.7)])
def test_reactive_limits_bind_as_in_pandapower(name, limit_share):
    plant, flow = solved(name, limit_share)
    network, units, grid = plant.network, plant.units, plant.network.substations
    holding = ~np.isin(units.bus, grid.bus)
    net = reference._net.__wrapped__(flow.circuit, tuple(grid.bus), tuple(units.bus[holding]), 0)
    net.sgen["p_mw"], net.sgen["q_mvar"] = -network.buses.load_kw / 1e3, -network.buses.load_kvar / 1e3
    net.ext_grid["vm_pu"] = grid.vm_pu
    net.gen["p_mw"], net.gen["vm_pu"] = units.setpoint_kw[holding] / 1e3, units.vm_pu[holding]
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -units.kvar[holding] / 1e3, units.kvar[holding] / 1e3
    pp.runpp(net, init="flat", enforce_q_lims=True, numba=False, tolerance_mva=1e-10)
    assert np.abs(flow.v_pu) == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert flow.q_kvar[holding] == pytest.approx(net.res_gen.q_mvar.to_numpy() * 1e3, abs=0.01)
    assert np.allclose(np.abs(flow.v_pu[units.bus]), units.vm_pu) == (limit_share > 1)


def test_a_load_beyond_voltage_collapse_has_no_solution():
    _, flow = solved("case39", 1e6, level=5.0)
    assert list(flow.failures) == [0] and not flow.live.any()


@pytest.mark.parametrize("share_of_most", [0.5, 0.9999, 1.0001])
def test_a_line_carries_load_up_to_the_nose_of_its_curve(tmp_path, share_of_most):
    feeder = write_feeder(tmp_path / "line.m", [0, 100], r_pu=0.02, kvar_per_kw=0)
    network = load_network(feeder)
    z_pu = complex(network.branches.r_pu[0], network.branches.x_pu[0])
    p_pu = share_of_most / (2 * (abs(z_pu) + z_pu.real))
    _, flow = solved(feeder, level=p_pu * network.base_kva / 100)
    assert bool(flow.failures) == (share_of_most > 1)
    if share_of_most < 1:
        half = 0.5 - z_pu.real * p_pu
        assert abs(flow.v_pu[1]) ** 2 == pytest.approx(half + np.sqrt(half**2 - abs(z_pu * p_pu) ** 2), abs=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::testbed.InputWarning")
def test_an_island_with_very_short_branches_settles(tmp_path):
    """Rounding leaves Newton-Raphson 0.1 kVA there, which must not be taken for losses that grow without end."""
    scenario = testbed.new(pandapower.networks.example_multivoltage(), tmp_path)
    summary = testbed.run(scenario, overrides={"step": "15min", "limits": {}}, engine="direct").summary
    assert summary["collapses"] == 0 and summary["unserved_kwh"] < 1e-4 * summary["demand_kwh"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::testbed.InputWarning")
def test_an_island_with_the_grids_injections_finds_the_grids_solution(tmp_path):
    """With no limit on its turn, Newton-Raphson finds another here, with 159° across a line and a third more losses."""
    scenario = testbed.new(pandapower.networks.case6470rte(), tmp_path)
    overrides = {"duration": "10min", "events.0.at": "5min"}
    on_grid, *_, islanded = testbed.run(scenario, overrides=overrides, engine="direct").steps.itertuples()
    assert (islanded.import_kw, islanded.unserved_kw) == (0, 0)
    assert islanded.loss_kw == pytest.approx(on_grid.loss_kw, rel=0.01)
