"""The baseline: a feeder wired up the usual way, with mosaik and mosaik-pandapower-2.

Each load is an entity, pandapower solves once a step, and voltages and loadings are collected. Nothing is controlled
and nothing is written.
"""

import logging
import time
import warnings
from typing import Any

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower
from mosaik.starters import PythonStarter
from mosaik_components.pandapower import Simulator as PandapowerGrid

from simulators.network.model import Network

STEP_S = 60
# numba compiles pandapower's solver in the first steps.
UNCOUNTED_STEPS = 3


class Demand(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        load = {"public": True, "params": ["mva"], "attrs": ["p_mw", "q_mvar"]}
        super().__init__({"type": "time-based", "models": {"Load": load}})
        self._nominal_mva, self._level = list[complex](), 1.0

    def create(self, num: int, model: str, mva: complex) -> list[Any]:
        self._nominal_mva.append(mva)
        return [{"eid": str(len(self._nominal_mva) - 1), "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._level = 0.7 - 0.1 * np.cos(time / 14_000)
        return time + STEP_S

    def get_data(self, outputs: Any) -> Any:
        now = (mva * float(self._level) for mva in self._nominal_mva)
        return {str(row): {"p_mw": mva.real, "q_mvar": mva.imag} for row, mva in enumerate(now)}


class Stopwatch(mosaik_api_v3.Simulator):
    def __init__(self, stamps_s: list[float]) -> None:
        watch = {"public": True, "any_inputs": True, "params": [], "attrs": []}
        super().__init__({"type": "time-based", "models": {"Watch": watch}})
        self._stamps_s = stamps_s

    def create(self, num: int, model: str) -> list[Any]:
        return [{"eid": "watch", "type": model}]

    def step(self, now_s: int, inputs: Any, max_advance: int) -> int:
        self._stamps_s.append(time.perf_counter())
        return now_s + STEP_S


def _unloaded(network: Network) -> pandapower.pandapowerNet:
    """On one voltage level, where the per-unit impedances are the same. So there are lines only."""
    net, branches, kv = pandapower.create_empty_network(), network.branches, 10.0
    base_ohm = kv**2 * 1e3 / network.base_kva
    pandapower.create_buses(net, network.bus_count, kv)
    pandapower.create_lines_from_parameters(
        net, branches.from_bus, branches.to_bus, 1.0, branches.r_pu * base_ohm, branches.x_pu * base_ohm, 0.0, 1.0,
        in_service=branches.closed,
    )  # fmt: skip
    for bus in network.substations.bus:
        pandapower.create_ext_grid(net, bus)
    return net


def step_ms(network: Network, steps: int) -> float:
    """The median time of a step."""
    stamps_s: list[float] = []
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"), mosaik.World(skip_greetings=True, configure_logging=False) as world:
        grid = world.start(PythonStarter(PandapowerGrid), sim_id="grid", step_size=STEP_S).Grid(net=_unloaded(network))
        demand = world.start(PythonStarter(Demand), sim_id="demand")
        watch = world.start(PythonStarter(Stopwatch, args=(stamps_s,)), sim_id="stopwatch").Watch()
        for entity in grid.children:
            if entity.type == "Line":
                world.connect(entity, watch, "loading[%]")
            elif entity.type == "Bus":
                world.connect(entity, watch, "Vm[pu]")
                row = entity.extra_info["index"]
                if mva := complex(network.buses.load_kw[row], network.buses.load_kvar[row]) / 1e3:
                    world.connect(demand.Load(mva=mva), entity, ("p_mw", "P_load[MW]"), ("q_mvar", "Q_load[MVar]"))
        world.run(STEP_S * (UNCOUNTED_STEPS + steps), print_progress=False)
    return float(np.median(np.diff(stamps_s[UNCOUNTED_STEPS:]))) * 1e3
