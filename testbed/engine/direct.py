"""The direct engine: a plain loop over the step's simulators, without mosaik's scheduler."""

from simulators.profiles.profile import BLOCK_MS
from testbed.engine.step import Simulator, Step


def drive(step: Step) -> None:
    messages = dict(step.carried)
    time_ms, block = step.from_ms, -1

    def act(*simulators: Simulator) -> None:
        for simulator in simulators:
            messages.update(simulator.answer(time_ms, messages))

    while time_ms < step.until_ms:
        if time_ms // BLOCK_MS != block:
            block = time_ms // BLOCK_MS
            act(*step.profiles)
        act(step.observe, step.decide)
        while "orders" in messages:
            act(step.observe)
            del messages["orders"]
            act(step.decide)
        act(*step.apply)
        time_ms = messages["dispatch"].until_ms
