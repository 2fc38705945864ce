"""One step, as everything that a person sees is drawn from it."""

from dataclasses import dataclass

from simulators.signals import Commands, Conditions, Event, GridState


@dataclass(frozen=True, eq=False, slots=True)
class StepRecord:
    conditions: Conditions
    commands: Commands
    grid: GridState

    @property
    def events(self) -> tuple[Event, ...]:
        return self.conditions.events + self.commands.events + self.grid.events
