"""From a scenario as the user gave it to everything that a run needs, checked."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from controllers.settings import Tariff
from simulators.arrays import to_ms
from simulators.errors import InputWarning, suggest
from simulators.field.disturbances import Disturbance
from simulators.plant import Plant
from testbed.scenario.builtin import DATA, Source, locate
from testbed.scenario.documents import Overrides, overridden, override_pairs, read_document, validate
from testbed.scenario.dynamics import build_dynamics
from testbed.scenario.events import disturbance
from testbed.scenario.networks import load_network
from testbed.scenario.plant import build_plant
from testbed.scenario.problems import Problems
from testbed.scenario.profiles import ProfileBuilder, Sources, with_own_profiles
from testbed.scenario.schema import Scenario

ScenarioSource = Source | Mapping[str, Any]
"""A built-in name, a path, or the scenario itself, whose paths are then relative to the working folder."""


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    folder: Path
    """What the scenario's paths are relative to."""
    scenario: Scenario
    """With its plan inline, and every default filled in."""
    plant: Plant
    sources: Sources
    tariff: Tariff
    disturbances: tuple[Disturbance, ...]
    covered_ms: tuple[int, int] | None = None
    """The span that all profile files cover, on the run's clock."""

    @property
    def step_ms(self) -> int:
        return to_ms(self.scenario.step)

    @property
    def end_ms(self) -> int:
        return to_ms(self.scenario.duration)

    def time(self, time_ms: int) -> datetime:
        """A time of the run on the clock of `start`, without a zone."""
        return self.scenario.start.replace(tzinfo=None) + timedelta(milliseconds=time_ms)


def load_case(source: ScenarioSource, overrides: Overrides | None = None, any_dates: bool = False) -> Case:
    """With `any_dates`, profile files need not cover the run, so that a study can choose its days from them."""
    if isinstance(source, Mapping):
        name, where, folder, document = "scenario", "scenario", Path.cwd(), dict(source)
    else:
        path = locate(source, "scenarios")
        name, where, document = path.stem, str(source), read_document(path)
        folder = Path.cwd() if path.parent == DATA else path.resolve().parent
    pairs = override_pairs(overrides)
    inside_plan = {key: pairs.pop(key) for key in list(pairs) if key.startswith("plan.")}
    document = overridden(document, pairs)
    if isinstance(plan := document.get("plan"), str | Path):
        document["plan"] = read_document(locate(plan, "plans", folder))
    return build_case(validate(Scenario, overridden(document, inside_plan), where), folder, name, where, any_dates)


def build_case(scenario: Scenario, folder: Path, name: str, where: str, any_dates: bool = False) -> Case:
    network = load_network(scenario.network, folder)
    plant, plan = build_plant(network, scenario.plan, f"{where}: plan", scenario.physics.nominal_hz)
    problems, disturbances = Problems(where), []
    for row, event in enumerate(scenario.events):
        with problems.at(f"events.{row}"):
            disturbances.append(found := disturbance(event, plant, scenario.start))
            if found.at_ms >= to_ms(scenario.duration):
                warnings.warn(f"{where}: events.{row}: it lies after the end, so it has no effect.", InputWarning, 2)
    for link in set(scenario.field.links) - set(plant.microgrid_names):
        problems.add("field.links", f"there is no microgrid '{link}'. {suggest(link, plant.microgrid_names)}")
    with problems.at("physics"):
        build_dynamics(scenario.physics, plant)
    scenario = with_own_profiles(scenario.model_copy(update={"plan": plan}))
    profiles = ProfileBuilder(scenario, plant, folder, problems, any_dates)
    sources, tariff = profiles.sources(), profiles.tariff()
    problems.raise_any()
    return Case(name, folder, scenario, plant, sources, tariff, tuple(disturbances), profiles.covered_ms())


def check(scenario: ScenarioSource, overrides: Overrides | None = None) -> dict[str, Any]:
    """Validate a scenario without running it. Return it with its plan inline and every default filled in."""
    return load_case(scenario, overrides).scenario.plain()
