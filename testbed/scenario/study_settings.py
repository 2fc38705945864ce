"""The keys of a scenario that only `sweep` reads."""

from pydantic import Field

from testbed.scenario.values import Moment, Name, Schema, Span


class Sweep(Schema):
    contingencies: list[Name] | None = None
    seasons: list[Name] | None = None
    at: list[Moment] | None = None
    lasts: Span | None = Field(None, alias="for")
