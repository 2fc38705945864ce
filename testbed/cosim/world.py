"""The mosaik world: who sends what to whom."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import mosaik
from mosaik.starters import PythonStarter

from testbed.cosim import adapters
from testbed.results.record import StepRecord

if TYPE_CHECKING:
    from testbed.cosim.simulation import Simulation


def run_world(simulation: "Simulation", until_ms: int, take: Callable[[StepRecord], None]) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return _run(simulation, until_ms, take)
    # A notebook's thread already runs an event loop, and mosaik needs one of its own.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_run, simulation, until_ms, take).result()


def _run(simulation: "Simulation", until_ms: int, take: Callable[[StepRecord], None]) -> None:
    offset_ms = simulation.time_ms
    # With its cache on, mosaik can deliver None over a time-shifted link.
    with mosaik.World(time_resolution=0.001, skip_greetings=True, configure_logging=False, cache=False) as world:

        def start(name: str, adapter: type[adapters.Adapter], *arguments: Any) -> Any:
            return world.start(PythonStarter(adapter, args=(offset_ms, *arguments)), sim_id=name).Fleet()

        feeds = {name: start(name, adapters.FeedAdapter, feed) for name, feed in simulation.feeds.items()}
        chain = [
            field := start("field", adapters.FieldAdapter, simulation.field, until_ms),
            control := start("controllers", adapters.ControlAdapter, simulation.control, simulation.field.receive),
            start("storage", adapters.StorageAdapter, simulation.storage),
            start("generator", adapters.GeneratorAdapter, simulation.generators),
            start("grid", adapters.GridAdapter, simulation.grid),
            recorder := start("recorder", adapters.RecorderAdapter, take),
        ]
        for name, feed in feeds.items():
            world.connect(feed, field, ("block", name))
            world.connect(recorder, feed, "recorded", time_shifted=1, initial_data={"recorded": True})
        for earlier, later in pairwise(chain):
            world.connect(earlier, later, "step")
        world.connect(recorder, field, "grid", time_shifted=1, initial_data={"grid": simulation.grid.state})
        world.connect(control, field, "sooner", time_shifted=1)
        # The links back from the recorder already keep everyone in step.
        world.run(until_ms - offset_ms, print_progress=False, lazy_stepping=False)
