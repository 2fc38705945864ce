"""The units in which a profile's column may be."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, NamedTuple

Quantity = Literal["load", "wind", "solar", "price"]


class Unit(NamedTuple):
    measures: Literal["share", "sunlight", "power", "speed", "price"]
    factor: float
    """To a share, kW, m/s, or a price for each kWh."""
    is_energy: bool = False
    """It sums its interval, so the factor holds for intervals of an hour."""


UNITS = {
    "pu": Unit("share", 1),
    "percent": Unit("share", 0.01),
    "W/kWp": Unit("share", 1e-3),
    "W/m2": Unit("sunlight", 1e-3),
    "W": Unit("power", 1e-3),
    "kW": Unit("power", 1),
    "MW": Unit("power", 1e3),
    "Wh": Unit("power", 1e-3, True),
    "kWh": Unit("power", 1, True),
    "MWh": Unit("power", 1e3, True),
    "Wh/kWp": Unit("share", 1e-3, True),
    "kWh/kWp": Unit("share", 1, True),
    "Wh/m2": Unit("sunlight", 1e-3, True),
    "m/s": Unit("speed", 1),
    "km/h": Unit("speed", 1 / 3.6),
    "knots": Unit("speed", 1852 / 3600),
    "mph": Unit("speed", 0.44704),
    "per_kWh": Unit("price", 1),
    "per_MWh": Unit("price", 1e-3),
    "cents_per_kWh": Unit("price", 0.01),
}
_OF_PLANT = ("share", "power")
_MEASURES = {"load": _OF_PLANT, "wind": (*_OF_PLANT, "speed"), "solar": (*_OF_PLANT, "sunlight"), "price": ("price",)}
NATIVE: dict[Quantity, str] = {"load": "pu", "wind": "m/s", "solar": "pu", "price": "per_kWh"}
# The more particular spellings come first.
_SPELLINGS = {
    "cents_per_kWh": r"(ct|c|¢|p|cents?|pence)[ _]?(/|per)[ _]?kwh",
    "per_kWh": r"\S*?(/|per)[ _]?kwh",
    "per_MWh": r"\S*?(/|per|eur|usd|gbp)[ _]?mwh",
    "pu": r"p\.?u\.?|per[ _]unit|kw/kwp?",
    "kWh/kWp": r"kwh(/|_per_)kwp?",
    "Wh/kWp": r"wh(/|_per_)kwp?",
    "W/kWp": r"w(/|_per_)kwp?",
    "Wh/m2": r"wh[/_ ]?(per_)?m[\^-]?[2²]",
    "W/m2": r"w[/_ ]?(per_)?m[\^-]?[2²]",
    "percent": r"%|pct|percent",
    "km/h": r"km[/_]?h|km_per_h|kph",
    "m/s": r"m[/_]s|m_per_s|m s-1|met(re|er)s/second",
    "knots": r"knots?|kts?|kn",
    **{name: name.lower() for name in ("mph", "MWh", "kWh", "Wh", "MW", "kW", "W")},
}
# What headers state too, and no profile can be in.
_FOREIGN = {
    "kVA": "kvah?",
    "MVA": "mvah?",
    "kvar": "kvarh?",
    "Mvar": "mvarh?",
    "GW": "gwh?",
    "ft/s": "ft/s",
    "Bft": "bft",
}
# Where in a name a unit may stand, from the surest place down. After a number, it is more likely a rating.
_LAST = r"(^|[\s_(\[/]|(?=%))({})[)\]]?$"
_BRACKETED = r"[(\[] ?({}) ?[)\],]"
_AMONG_WORDS = r"(^|(?<!\d)[\s_.-])(?!(wh?|kn|kts?|p\.?u|%|percent|pct)(\b|_))({})($|[\s_.,-])"


def units_of(quantity: Quantity) -> list[str]:
    return [name for name, unit in UNITS.items() if unit.measures in _MEASURES[quantity]]


def unit_named(text: str) -> str:
    for name, spelling in _SPELLINGS.items():
        if re.fullmatch(spelling, text.strip().lower()):
            return name
    raise ValueError(f"'{text}' is not a unit that we know. Choose from {', '.join(UNITS)}")


def stated_unit(labels: Sequence[str], quantity: Quantity) -> str | None:
    """The unit that a header gives, as in `Load (kW)`, `LoadMW` or a row of units. It may be a foreign one."""
    name, *more = (unicodedata.normalize("NFKC", label) for label in labels)
    name = re.sub(r"(?<=[a-z]{2})(?=[kKM]W|MVA)|(?<=[A-Za-z]{4})(?=(?i:mph|kmh|kph))", " ", name)
    places = [(label, place) for label in (name, *more) for place in (_LAST, _BRACKETED)]
    for label, place in (*places, (name, _AMONG_WORDS)):
        for unit, spelling in (_SPELLINGS | _FOREIGN).items():
            if re.search(place.format(spelling), label.lower()):
                return f"per_{unit}" if quantity == "price" and unit in ("kWh", "MWh") else unit
    return None
