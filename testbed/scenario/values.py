"""The kinds of value that scenarios, plans and studies share."""

import re
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

UNIT_S = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}
_TERM = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|min|h|d)\s*")


class Schema(BaseModel):
    """An unknown key is an error, and so is a number that is not finite."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        populate_by_name=True,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    def plain(self) -> dict[str, Any]:
        """As it would be written in a file."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def seconds(value: Any) -> float:
    """Read `90s` or `1h 30min`. A bare number is seconds."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if not isinstance(value, str) or not value.strip() or _TERM.sub("", value.strip()):
        raise ValueError(f"{value!r} is not a length of time. Write it like 90s, 45min, 2h or 7d")
    return sum(float(number) * UNIT_S[unit] for number, unit in _TERM.findall(value))


def duration_text(span_s: float) -> str:
    span_ms = round(span_s * 1000)
    unit = next(unit for unit in ("h", "min", "s", "ms") if span_ms % round(UNIT_S[unit] * 1000) == 0)
    return f"{span_ms // round(UNIT_S[unit] * 1000)}{unit}"


def _moment(value: Any) -> Any:
    if isinstance(value, date) or (isinstance(value, str) and re.match(r"\s*\d{4}-\d\d-\d\d", value)):
        return datetime.fromisoformat(str(value).strip())
    return seconds(value)


def _moment_text(value: float | datetime) -> str:
    return value.isoformat() if isinstance(value, datetime) else duration_text(value)


Duration = Annotated[float, BeforeValidator(seconds), Field(ge=0), PlainSerializer(duration_text, when_used="json")]
"""In seconds."""
Span = Annotated[Duration, Field(ge=0.001)]
"""A duration that cannot be zero."""
Moment = Annotated[float | datetime, BeforeValidator(_moment), PlainSerializer(_moment_text, when_used="json")]
"""Seconds since the start, or a date and time."""
DateTime = datetime
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Name = Annotated[str, Field(min_length=1)]
BusName = int | str
