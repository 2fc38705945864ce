"""The speed of a recorded closed-loop step beside stock mosaik with pandapower and beside Grid2Op, and how it scales.

Every measurement runs in a process of its own. Those that are compared are taken in turn, several times.
Other load on the host can double any of them, so the fastest round of each is compared.
"""

import argparse
import gc
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from operator import truediv
from pathlib import Path
from statistics import median
from typing import Any

import made_up

import testbed

Figures = dict[str, float]
Rounds = dict[str, list[float]]
GRID2OP_STEPS = 280
ROUNDS, LONG_ROUNDS = 9, 3


def ours(scenario: Any, engine: str, **overrides: str) -> Figures:
    """The mean step of a whole run.

    What a process does only once comes before it: a run in long steps loads the compiled code, and Python's collector
    goes over all that was imported.
    """
    testbed.run(scenario, overrides={"step": "30min"}, engine=engine)
    gc.collect()
    with tempfile.TemporaryDirectory() as out:
        summary = testbed.run(scenario, out, overrides=overrides, engine=engine).summary
    return {
        "stepping_s": summary["stepping_s"],
        "step_ms": 1e3 * summary["stepping_s"] / summary["steps"],
        "peak_mb": peak_mb(),
    }


def survival(starts: int) -> Figures:
    """A whole study in this process, after one that loads the compiled code."""
    testbed.survive("backup-33", duration="12h", starts=2, workers=1)
    began_s = time.perf_counter()
    testbed.survive("backup-33", duration="12h", starts=starts, workers=1)
    return {"wall_s": time.perf_counter() - began_s, "peak_mb": peak_mb()}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def stock_mosaik(feeder: str, steps: int) -> Figures:
    # pandapower would switch to lightsim2grid by itself, which is here only for Grid2Op.
    sys.modules["lightsim2grid"] = None  # type: ignore[assignment]
    import stock

    from testbed.scenario.networks import load_network

    return {"step_ms": stock.step_ms(load_network(feeder), steps)}


def grid2op_idle() -> Figures:
    """The median step of doing nothing on the 118 buses that Grid2Op ships, with no line tripped for overload."""
    warnings.simplefilter("ignore")
    import grid2op
    from grid2op.Parameters import Parameters
    from lightsim2grid import LightSimBackend

    parameters = Parameters()
    parameters.NO_OVERFLOW_DISCONNECTION = True
    environment = grid2op.make("l2rpn_idf_2023", test=True, backend=LightSimBackend(), param=parameters)
    environment.reset(seed=0)
    nothing = environment.action_space()
    steps_ms = []
    for _ in range(GRID2OP_STEPS):
        began_s = time.perf_counter()
        _, _, is_over, _ = environment.step(nothing)
        steps_ms.append(1e3 * (time.perf_counter() - began_s))
        if is_over:
            environment.reset()
    return {"step_ms": median(steps_ms)}


def command(*words: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        subprocess.run([sys.executable, "-m", "testbed", *words], cwd=folder, capture_output=True, check=True)
        return {"wall_s": time.perf_counter() - began_s}


def in_turn(rounds: int, *measurements: Callable[[], Figures]) -> list[Rounds]:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        taken = [[pool.submit(each).result() for each in measurements] for _ in range(rounds)]
    return [{key: [one[key] for one in series] for key in series[0]} for series in zip(*taken, strict=True)]


def show(label: str, mine: Rounds, rival: str, theirs: Rounds) -> None:
    mine_ms, theirs_ms = min(mine["step_ms"]), min(theirs["step_ms"])
    ratios = sorted(map(truediv, theirs["step_ms"], mine["step_ms"]))
    print(f"{label}: {theirs_ms / mine_ms:.2f}× as fast as {rival} ({mine_ms:.2f} against {theirs_ms:.2f} ms a step)")
    print(f"    round by round: from {ratios[0]:.2f}× to {ratios[-1]:.2f}×, with a median of {median(ratios):.2f}×")


def show_growth(label: str, few: Rounds, many: Rounds, timed: str) -> None:
    time_ratio, memory_ratio = (min(many[key]) / min(few[key]) for key in (timed, "peak_mb"))
    print(f"ten times the {label}: {time_ratio:.1f}× the time, {memory_ratio:.2f}× the peak memory")


def small(rounds: int, folder: Path) -> None:
    engines = (partial(ours, "islanding-69", engine) for engine in ("mosaik", "direct"))
    through_mosaik, direct, theirs = in_turn(rounds, *engines, partial(stock_mosaik, "case69", 150))
    show("islanding-69, through mosaik", through_mosaik, "stock", theirs)
    show("islanding-69, direct", direct, "stock", theirs)


def large(rounds: int, folder: Path) -> None:
    feeder = made_up.public_or_made_up("case1197", folder, 1197)
    scenario = made_up.day_with_outage(feeder, 200)
    mine, theirs = in_turn(rounds, partial(ours, scenario, "direct"), partial(stock_mosaik, feeder, 50))
    show(f"{Path(feeder).stem} with 200 units, direct", mine, "stock", theirs)


def meshed(rounds: int, folder: Path) -> None:
    feeder = made_up.PUBLIC / "case118.m"
    if not feeder.exists():
        print(f"Skipped: MATPOWER's case118.m is not in {feeder.parent}")
        return
    mine, theirs = in_turn(rounds, partial(ours, {"network": str(feeder)}, "direct"), grid2op_idle)
    show("case118, direct", mine, "Grid2Op on lightsim2grid", theirs)


def scaling(rounds: int, folder: Path) -> None:
    day, days = in_turn(rounds, *(partial(ours, "islanding-69", "direct", duration=span) for span in ("1d", "10d")))
    show_growth("steps", day, days, "stepping_s")
    rounds = min(rounds, LONG_ROUNDS)
    feeders = (made_up.radial_feeder(folder / f"{count}.m", count) for count in (1200, 12_000))
    few, many = in_turn(rounds, *(partial(ours, made_up.day_with_outage(feeder, 200), "direct") for feeder in feeders))
    show_growth("buses, to 12,000", few, many, "step_ms")
    few, many = in_turn(rounds, *(partial(survival, starts) for starts in (24, 240)))
    show_growth("starts, to 240", few, many, "wall_s")


def commands(rounds: int, folder: Path) -> None:
    for words in (["--help"], ["run", "islanding-69", "--out", "run"]):
        (figures,) = in_turn(rounds, partial(command, *words))
        print(f"testbed {' '.join(words)}: {min(figures['wall_s']):.2f} s")


PARTS = {part.__name__: part for part in (small, large, meshed, scaling, commands)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help=f"one round, and not {ROUNDS}")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}. Choose from {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts or PARTS:
            PARTS[name](1 if arguments.quick else ROUNDS, Path(folder))


if __name__ == "__main__":
    main()
