"""The power flow by conductor, against OpenDSS."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import shared
from unbalanced_feeders import engine_for, engine_volts, line, load, node_names, random_dss, write_dss

from simulators.network.topology import parts_of
from simulators.powerflow.compiled import rounds
from simulators.powerflow.droop import Window
from simulators.powerflow.flow import Operation, PowerFlow, _posed
from simulators.regulation.settling import settled_positions
from testbed.scenario.networks import load_network
from testbed.scenario.plan import Plan
from testbed.scenario.plant import build_plant

pytestmark = pytest.mark.filterwarnings("ignore::simulators.errors.InputWarning")
PUBLIC = [
    "ieee13",
    "ieee34",
    "ieee37",
    "ieee123",
    "ieee8500",
    "european_lv",
    "open_delta4",
    "lv_network",
    "ckt5",
    "j1",
    "k1",
]


def posed(source, units=(), level=1.0):
    network = load_network(source)
    plant, _ = build_plant(network, Plan.model_validate({"units": list(units)}))
    p_kw, count = plant.units.setpoint_kw, len(plant.units)
    load_kva = (network.buses.load_kw + 1j * network.buses.load_kvar) * level
    orders = np.ones(count, bool), Window(p_kw, p_kw, p_kw), plant.units.setpoint_kvar, np.ones(count)
    return plant, parts_of(network, network.normally_closed), Operation(load_kva, *orders, np.zeros(1, complex))


def difference_pu(plant, flow, volts):
    nodes = plant.network.conductors.nodes
    found = zip(node_names(plant.network), flow.node_v_pu, nodes.base_v, strict=True)
    return max(abs(v_pu - volts[name] / base_v) for name, v_pu, base_v in found if name in volts)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_a_random_feeder_has_the_voltages_and_the_import_of_opendss(tmp_path, seed):
    master = random_dss(tmp_path / "random.dss", seed)
    plant, parts, operation = posed(master)
    flow = PowerFlow(plant).solve(parts, operation)
    engine = engine_for(master)
    assert difference_pu(plant, flow, engine_volts(engine)) < 1e-5
    assert flow.import_kw == pytest.approx(-engine.ActiveCircuit.TotalPower[0], abs=0.01)
    assert flow.supplied.all()


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_feeder_has_the_voltages_and_the_taps_of_opendss(name):
    expected = json.loads(shared("opendss/expected.json").read_text("utf-8"))[name]
    plant, parts, operation = posed(str(shared(f"opendss/{expected['master']}")))
    power_flow, conductors = PowerFlow(plant, reactive_limits=False), plant.network.conductors
    flow = power_flow.solve(parts, operation)
    assert np.abs(flow.node_v_pu - conductors.nodes.snapshot_v / conductors.nodes.base_v).max() < 1e-5
    assert flow.import_kw == pytest.approx(expected["import_kw"], rel=2e-4)
    if plant.regulation:

        def solve(positions):
            return power_flow.solve(parts, replace(operation, positions=positions))

        positions, changers = settled_positions(plant, solve, plant.regulation.as_given), conductors.tap_changers
        assert (np.abs(positions.tap - changers.tap) < 1.01 * changers.tap_step).all()
        assert (positions.capacitor_on == conductors.capacitors.on).all()


@pytest.mark.slow
def test_newton_takes_over_near_the_nose_of_one_phase(tmp_path):
    feeder = [line("a", "b0", "b1", km=30), load("a", "b1.1", 100, more="model=1 vminpu=0.1 vlowpu=0.05")]
    master = write_dss(tmp_path / "weak.dss", *feeder)
    plant, parts, operation = posed(master)
    power_flow = PowerFlow(plant)
    # With one load, the rest is a source behind an impedance, which two light loads reveal.
    idle_pu, light_pu = (
        power_flow.solve(parts, replace(operation, load_kva=operation.load_kva * level)).node_v_pu[3]
        for level in (0, 1)
    )
    z_pu = (idle_pu - light_pu) / (1 / light_pu).conjugate()
    level = 0.9995 * abs(idle_pu) ** 2 / (2 * (abs(z_pu) + z_pu.real))
    near_the_nose = replace(operation, load_kva=operation.load_kva * level)
    flow = power_flow.solve(parts, near_the_nose)
    by_injection = _posed(flow.equations, near_the_nose)
    assert power_flow._run_rounds(flow.equations, by_injection, rounds.CURRENT_INJECTION, 0, 1) == rounds.DIVERGED
    half = abs(idle_pu) ** 2 / 2 - z_pu.real * level
    assert flow.low_vm_pu[1] ** 2 == pytest.approx(half + np.sqrt(half**2 - abs(z_pu * level) ** 2), abs=1e-5)


@pytest.mark.slow
def test_a_unit_holds_the_mean_of_its_phases_until_its_reactive_power_runs_out(tmp_path):
    master = write_dss(tmp_path / "feeder.dss", line("a", "b0", "b1", km=8), load("a", "b1.1", 600, 300))
    unit = {"name": "g", "kind": "generator", "bus": "b1", "kw": 100, "vm_pu": 1.015}
    plant, parts, operation = posed(master, [unit | {"kvar": 2000}])
    flow = PowerFlow(plant).solve(parts, operation)
    generator = f"new generator.g bus1=b1 kv=12.47 kw=0 kvar={flow.q_kvar[0]} vminpu=0.5 vmaxpu=1.5"
    assert np.abs(flow.node_v_pu[3:]).mean() == pytest.approx(1.015, abs=1e-6)
    assert difference_pu(plant, flow, engine_volts(engine_for(master, generator))) < 1e-5
    plant.units.kvar[:] = 50
    assert PowerFlow(plant).solve(parts, operation).q_kvar.tolist() == [50]


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["low", "high", "loading"])
def test_sensitivities_foretell_a_small_change_of_load(tmp_path, quantity):
    lines = line("a", "b0", "b1", km=3, more="normamps=100"), line("b", "b1", "b2", km=3)
    master = write_dss(tmp_path / "feeder.dss", *lines, load("a", "b1.1", 100, 40), load("b", "b2.1.2", 40, 10))
    plant, parts, operation = posed(master)
    power_flow = PowerFlow(plant)
    flow = power_flow.solve(parts, operation)
    bus, loaded, branch = 2, 1, 0
    relief, measure = {
        "low": (flow.sensitivity.of_voltage(bus, highest=False), lambda flow: -flow.low_vm_pu[bus]),
        "high": (flow.sensitivity.of_voltage(bus, highest=True), lambda flow: flow.high_vm_pu[bus]),
        "loading": (flow.sensitivity.of_loading(branch), lambda flow: flow.loading_pct[branch] / 100),
    }[quantity]
    lighter_kva = operation.load_kva.copy()
    lighter_kva[loaded] -= 2 + 1j
    fall = measure(flow) - measure(power_flow.solve(parts, replace(operation, load_kva=lighter_kva)))
    assert fall != 0
    assert 2 * relief.of_load[loaded].real + relief.of_load[loaded].imag == pytest.approx(fall, rel=0.03)
