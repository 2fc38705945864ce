"""The units in which a profile's column may be."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

Quantity = Literal["load", "wind", "solar", "price"]


class Unit(NamedTuple):
    measures: Literal["share", "sunlight", "power", "energy", "speed", "price"]
    factor: float
    """To a share, kW, kWh in an interval, m/s, or a price for each kWh."""


UNITS = {
    "pu": Unit("share", 1),
    "percent": Unit("share", 0.01),
    "W/kWp": Unit("share", 1e-3),
    "W/m2": Unit("sunlight", 1e-3),
    "W": Unit("power", 1e-3),
    "kW": Unit("power", 1),
    "MW": Unit("power", 1e3),
    "Wh": Unit("energy", 1e-3),
    "kWh": Unit("energy", 1),
    "MWh": Unit("energy", 1e3),
    "m/s": Unit("speed", 1),
    "km/h": Unit("speed", 1 / 3.6),
    "knots": Unit("speed", 1852 / 3600),
    "mph": Unit("speed", 0.44704),
    "per_kWh": Unit("price", 1),
    "per_MWh": Unit("price", 1e-3),
    "cents_per_kWh": Unit("price", 0.01),
}
_OF_PLANT = ("share", "power", "energy")
_MEASURES = {"load": _OF_PLANT, "wind": (*_OF_PLANT, "speed"), "solar": (*_OF_PLANT, "sunlight"), "price": ("price",)}
NATIVE: dict[Quantity, str] = {"load": "pu", "wind": "m/s", "solar": "pu", "price": "per_kWh"}
# The more particular spellings come first.
_SPELLINGS = {
    "cents_per_kWh": r"(ct|c|¢|p|cents?|pence)[ _]?(/|per)[ _]?kwh",
    "per_kWh": r"\S*?(/|per)[ _]?kwh",
    "per_MWh": r"\S*?(/|per|eur|usd|gbp)[ _]?mwh",
    "pu": r"p\.?u\.?|per[ _]unit|kwh?/kwp?",
    "W/kWp": r"wh?(/|_per_)kwp?",
    "W/m2": r"w[/_ ]?(per_)?m[\^-]?[2²]",
    "percent": r"%|pct|percent",
    "km/h": r"km[/_]?h|km_per_h|kph",
    "m/s": r"m[/_]s|m_per_s|m s-1|met(re|er)s/second",
    "knots": r"knots?|kts?|kn",
    **{name: name.lower() for name in ("mph", "MWh", "kWh", "Wh", "MW", "kW", "W")},
}


def units_of(quantity: Quantity) -> list[str]:
    return [name for name, unit in UNITS.items() if unit.measures in _MEASURES[quantity]]


def unit_named(text: str) -> str:
    for name, spelling in _SPELLINGS.items():
        if re.fullmatch(spelling, text.strip().lower()):
            return name
    raise ValueError(f"'{text}' is not a unit that we know. Choose from {', '.join(UNITS)}")


def stated_unit(labels: Sequence[str], quantity: Quantity) -> str | None:
    """The unit that a column's header gives, as in `Load (kW)`, `load_kw` or a row of units."""
    for label in labels[:3]:
        for name, spelling in _SPELLINGS.items():
            if re.search(rf"(^|[\s_(\[/]|(?=%))({spelling})[)\]]?$", label.lower()):
                return name if name in units_of(quantity) else None
    return None
