"""Array types, time units and the sums that every fleet needs."""

from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Phasors = NDArray[np.complex128]
Table = NDArray[Any]
"""Rows with named fields. A kernel takes a whole table in the time that it takes one array."""

# Time is counted in whole milliseconds, so that steps and events compare exactly.
SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
LONG_AGO_MS = -(10**15)
SLOT_MS = 15 * MINUTE_MS
EPOCH = datetime(1970, 1, 1)


def to_ms(seconds: float) -> int:
    return round(seconds * SECOND_MS)


def sum_by(group: Ints, values: NDArray[Any], count: int) -> Floats:
    """The total of `values` in each of `count` groups."""
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def any_of(mask: Bools) -> bool:
    """As `mask.any()`, which takes ten times as long on a few hundred elements. It is for what runs in every step."""
    return 1 in mask.tobytes()


def all_of(mask: Bools) -> bool:
    """As `mask.all()`, for the same purpose."""
    return 0 not in mask.tobytes()


def same(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """As `np.array_equal` for masks or whole numbers of one shape, for the same purpose."""
    return one is other or one.tobytes() == other.tobytes()


def clip(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """As `np.clip`, whose argument checks cost more than the work on arrays this small."""
    return np.minimum(np.maximum(values, low), high)


def masked(values: Floats, kept: Bools) -> Floats:
    """Zero wherever a value is not kept. If all are, it is the same array."""
    return values if all_of(kept) else values * kept


def share(part: Floats, whole: Floats) -> Floats:
    """`part / whole`, and zero where there is no whole."""
    return part / np.where(whole == 0, np.inf, whole)


def record(**fields: type) -> np.dtype[Any]:
    """The type of a table whose rows have these attributes."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def table(kind: np.dtype[Any], count: int, **columns: Any) -> Table:
    """A table with these columns, and zero in the others."""
    rows = np.zeros(count, kind)
    for name, values in columns.items():
        rows[name] = values
    return rows


def copied(rows: Table) -> Table:
    """As `rows.copy()`, which goes field by field and is many times slower."""
    return rows.view(np.uint8).copy().view(rows.dtype)
