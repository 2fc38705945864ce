"""A profile from a file: which column each element follows, in what unit, and whether that is plausible."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simulators.arrays import DAY_MS, HOUR_MS, Bools, Floats, Ints, share
from simulators.composite import Daily, Picked
from simulators.errors import InputError
from simulators.profile import Profile, Sampled, clock_ms_of
from testbed.scenario.profile_spec import MAX_LOAD_PU, MAX_WIND_M_PER_S, ProfileSpec
from testbed.scenario.series.file import SeriesFile, open_series
from testbed.scenario.series.given import Elements, Given, Run
from testbed.scenario.series.layout import Layout, without_unit
from testbed.scenario.series.samples import Samples
from testbed.scenario.series.timing import Warn, Window, check_sampling, check_timing, window_of
from testbed.scenario.series.units import NATIVE, UNITS, Quantity, stated_unit, units_of

SHEAR = 1 / 7
# An inverter draws a little at night, and a rounded share may pass 1.
TOLERANCE_PU = 0.01
DEAR_PER_KWH = 10
_HINTS = {
    "load": "If it is in kW, set `unit: kW`, or `scale: peak` to take only its shape",
    "solar": "Set its `unit`, such as kW, W/kWp or W/m2, or `scale: peak` to take only its shape",
    "wind": "Set its `unit`, such as km/h or kW",
}


def measured(spec: ProfileSpec, path: Path, quantity: Quantity, elements: Elements, run: Run, warn: Warn) -> Given:
    file = open_series(path, spec)
    layout = file.layout
    followed, own = _followed(layout, spec, quantity, elements)
    columns = tuple(np.unique(followed[followed >= 0]).tolist())
    samples = file.samples(columns, spec)
    window = window_of(samples, run, spec.year)
    place = np.searchsorted(columns, followed)
    units = [_unit(layout, c, samples.values[:, p], spec, quantity) for p, c in enumerate(columns)]
    stated = stated_unit(layout.labels[columns[0]], quantity)
    unconverted = stated and UNITS[stated].measures not in ("power", "energy") and UNITS[stated].factor != 1
    if unconverted and not spec.unit and spec.scale not in (None, 1, "peak") and not run.any_dates:
        warn(
            f"{layout.cells.name}: its header says {stated}, but with `scale` the values are not converted. "
            f"Set `unit: {stated}` to convert them too, or `unit: {units[0]}` if `scale` does that."
        )
    is_speed = UNITS[units[0]].measures == "speed"
    if spec.hub_height_m and not is_speed:
        raise InputError("only a wind speed can be scaled to `hub_height_m`. Remove it.")

    factor = np.array([_factor(layout, c, samples, p, units[p], spec, warn) for p, c in enumerate(columns)])[place]
    if UNITS[units[0]].measures in ("power", "energy") and spec.scale != "peak":
        # A column of its own is an element's power. A common one is the power of all that follow it, together.
        nominal_kw = elements.nominal_kw
        nominal_kw = (
            np.where(own, nominal_kw, nominal_kw[(followed >= 0) & ~own].sum()) if own.any() else nominal_kw.sum()
        )
        for row in np.flatnonzero(own & (nominal_kw == 0) & np.asarray(samples.values.any(axis=0))[place])[:1]:
            raise InputError(
                f"{elements.kind} {elements.names[row]} has no nominal power for column "
                f"'{layout.titles[followed[row]]}' to scale. Give it some, or leave the column out of `columns`."
            )
        factor = share(factor, np.broadcast_to(nominal_kw, factor.shape))
    factor[followed < 0] = 0
    high = 1.0 if quantity == "solar" or (quantity == "wind" and not is_speed) else np.inf
    if not run.any_dates:
        for note in file.times.notes:
            warn(f"{layout.cells.name}: {note}")
        if file.times.ending and not spec.stamps:
            warn(f"{layout.cells.name}: its times were read as the ends of intervals. Set `stamps: end` to confirm it.")
        check_timing(file, columns, samples, window, spec, warn)
        check_sampling(file, samples, window, run.step_ms, warn)
        _Plausibility(file, samples, window, spec, followed, place, factor).check(quantity, units[0], elements, warn)

    source: Profile = Sampled(samples.time_ms + window.shift_ms, samples.values)
    covered_ms = (samples.from_ms + window.shift_ms, samples.until_ms + window.shift_ms)
    if file.times.is_daily:
        source = Daily(samples.time_ms[in_day := samples.time_ms < DAY_MS], samples.values[in_day])
    return Given(
        Picked(source, place, factor, -np.inf if quantity == "price" else 0.0, high),
        is_speed,
        followed >= 0 if (followed < 0).any() else None,
        None if file.times.is_daily else covered_ms,
        None if samples.offset_ms is None else clock_ms_of(samples.local(window.from_ms)) - window.from_ms,
    )


def _followed(layout: Layout, spec: ProfileSpec, quantity: Quantity, elements: Elements) -> tuple[Ints, Bools]:
    """The column that each element follows, or -1, and whether it is its own. One entry may stand for them all."""
    if spec.columns:
        named = [(elements.row(name), layout.find(column)) for name, column in spec.columns.items()]
    else:
        named = [] if spec.column else _named_by_header(layout, elements)
    if not named:
        return np.array([_common_column(layout, spec, quantity)]), np.zeros(1, bool)
    followed, own = np.full(len(elements.names), -1), np.zeros(len(elements.names), bool)
    for row, column in named:
        if own[row]:
            both = f"'{layout.titles[followed[row]]}' and '{layout.titles[column]}'"
            raise InputError(f"{elements.kind} {elements.names[row]} has two columns, {both}. Choose with `columns`.")
        followed[row], own[row] = column, True
    if spec.column:
        followed[~own] = _common_column(layout, spec, quantity)
    elif spec.others is None and (left := np.flatnonzero(~own & (elements.nominal_kw > 0))).size:
        listed = ", ".join(elements.names[row] for row in left[:8]) + (", ..." if len(left) > 8 else "")
        raise InputError(
            f"{layout.cells.name} has no column for {elements.kind} {listed}. Say what these follow with "
            "`others: seasonal` or a constant share, or name one `column` for all."
        )
    return followed, own


def _named_by_header(layout: Layout, elements: Elements) -> list[tuple[int, int]]:
    named, unknown = [], []
    for column in layout.numeric_columns:
        label = without_unit(layout.labels[column][0])
        number = re.fullmatch(r"(?:bus|node|load)?[ _-]*0*(\d+)", label, re.IGNORECASE)
        try:
            named.append((elements.row(number[1] if number and elements.kind == "bus" else label), column))
        except InputError as error:
            if number and elements.kind == "bus":
                unknown.append(f"{layout.cells.name}: column '{label}': {error} Or list those to use in `columns`.")
    if named and unknown:
        raise InputError(*unknown[:10])
    return named


def _common_column(layout: Layout, spec: ProfileSpec, quantity: Quantity) -> int:
    if spec.column:
        heights = {column: _height_m(layout, column) for column in layout.candidates(spec.column)}
        wanted_m = spec.height_m or spec.hub_height_m
        if wanted_m and len(known := {m: column for column, m in heights.items() if m}) == len(heights) > 1:
            return known[min(known, key=lambda height_m: abs(np.log(height_m / wanted_m)))]
        return layout.find(spec.column)
    found = layout.numeric_columns or layout.value_columns
    if len(found) > 1:
        found = [column for column in found if column in layout.candidates(quantity)]
    if len(found) != 1:
        names = ", ".join(layout.titles[column] for column in layout.value_columns[:40])
        raise InputError(
            f"name the `column` of {layout.cells.name} to use. It has {names}."
            if names
            else f"{layout.cells.name} has no column of values. If it does, name the `separator` between its columns."
        )
    return found[0]


def _height_m(layout: Layout, column: int) -> float | None:
    """As in `Spd80mN`, or in a row of heights under the names."""
    name, *more = layout.labels[column]
    found = re.search(r"(?<![\d.])(\d{1,3}(?:\.\d)?) ?m(?![a-z/])", name)
    under = any("height" in label.lower() for c in layout.time_columns for label in layout.labels[c][1:2])
    found = found or (re.fullmatch(r"(\d{1,3}(?:\.\d)?) ?m?", more[0]) if more and under else None)
    return float(found[1]) or None if found else None


def _unit(layout: Layout, column: int, values: Floats, spec: ProfileSpec, quantity: Quantity) -> str:
    """What the header says counts only where the profile has neither `unit` nor `scale`."""
    if spec.unit and spec.unit not in units_of(quantity):
        raise InputError(f"{quantity} cannot be in {spec.unit}. Set `unit` to one of {', '.join(units_of(quantity))}.")
    subject, stated = (
        f"{layout.cells.name}: column '{layout.titles[column]}'",
        stated_unit(layout.labels[column], quantity),
    )
    if quantity == "wind" and spec.scale == "peak" and UNITS[spec.unit or stated or "m/s"].measures == "speed":
        raise InputError("`scale: peak` would leave no wind above 1 m/s. Remove it, or set `unit: pu` for an output.")
    if spec.unit or spec.scale not in (None, 1):
        return spec.unit or ("pu" if spec.scale == "peak" and quantity == "wind" else NATIVE[quantity])
    if stated and UNITS[stated].measures in ("power", "energy"):
        raise InputError(
            f"{subject} is in {stated}, by its header. Set `unit: {stated}` to take it as it stands, `scale: peak` to "
            "take only its shape, or `unit: pu` if it is a share after all."
        )
    if quantity == "wind" and not stated and 0 < values.max() <= 1:
        raise InputError(f"{subject} never passes 1. Set `unit: pu` if it is a share of the rating, or `unit: m/s`.")
    # A spreadsheet stores 50% as 0.5, under whatever header.
    return "pu" if stated == "percent" and values.max() <= 1.5 else stated or NATIVE[quantity]


def _factor(
    layout: Layout, column: int, samples: Samples, place: int, unit: str, spec: ProfileSpec, warn: Warn
) -> float:
    subject, values = f"{layout.cells.name}: column '{layout.titles[column]}'", samples.values[:, place]
    if spec.scale == "peak":
        peak = values.max()
        if peak <= 0 and values.any():
            raise InputError(f"{subject} has no positive peak to divide by. Give `scale` as a negative number.")
        if peak > 0 and peak > 10 * np.quantile(values[values > 0], 0.95, method="lower"):
            where = layout.cells.place(samples.rows[values.argmax()])
            warn(f"{where}: the peak, {peak:g}, is far above the rest. If it is no reading, set `missing: {peak:g}`.")
        return 1 / peak if peak > 0 else 0.0
    factor = UNITS[unit].factor * (1 if spec.scale is None else spec.scale)
    if UNITS[unit].measures == "energy":
        intervals_ms = np.diff(samples.time_ms)
        if not samples.is_regular or not samples.step_ms or intervals_ms.min() < 0.85 * samples.step_ms:
            raise InputError(f"{subject} is energy over uneven intervals. Convert it to kW.")
        if len(values) > 10 and (np.diff(values) >= 0).all() and (np.diff(values) > 0).mean() > 0.5:
            raise InputError(f"{subject} only rises, like a meter's register. Give the energy of each interval.")
        factor *= HOUR_MS / samples.step_ms
    if spec.hub_height_m:
        if not (height_m := spec.height_m or _height_m(layout, column)):
            raise InputError(f"{subject} does not tell the height at which it was measured. Set `height_m`.")
        factor *= (spec.hub_height_m / height_m) ** (SHEAR if spec.shear is None else spec.shear)
    return factor


@dataclass(frozen=True, eq=False)
class _Plausibility:
    file: SeriesFile
    samples: Samples
    window: Window
    spec: ProfileSpec
    followed: Ints
    place: Ints
    factor: Floats

    def check(self, quantity: Quantity, unit: str, elements: Elements, warn: Warn) -> None:
        """Over the samples that the run and its look-ahead use."""
        samples, spec, layout = self.samples, self.spec, self.file.layout
        first, last = samples.time_ms.searchsorted([self.window.from_ms + 1, self.window.seen_until_ms])
        seen = slice(None) if self.file.times.is_daily else slice(max(first - 1, 0), last)
        values = samples.values[seen][:, self.place] * self.factor

        def culprit(badness: Floats) -> str:
            row, element = np.unravel_index(badness.argmax(), badness.shape)
            written, value = samples.values[seen][row, self.place[element]], values[row, element]
            scaled = "" if np.isclose(value, written) else f", which makes {value:.4g}"
            where = layout.cells.place(samples.rows[seen][row])
            return f"{where}: '{layout.titles[self.followed[element]]}' is {written:g}{scaled}"

        if quantity == "price":
            if np.abs(values).max() > DEAR_PER_KWH and not spec.unit and spec.scale is None:
                warn(f"{culprit(np.abs(values))} for each kWh. Set `unit: per_MWh` if it is not, or `unit: per_kWh`.")
            return
        measures = UNITS[unit].measures
        if values.min() < (0 if quantity == "load" else -TOLERANCE_PU) and not spec.clip:
            raise InputError(
                f"{culprit(-values)}, but {quantity} cannot be negative. Set `missing` if that number marks a missing "
                "value, `clip: true` to take it as 0, or a negative `scale` if the sign is reversed."
            )
        if measures == "speed":
            most, meaning = MAX_WIND_M_PER_S, f"{MAX_WIND_M_PER_S:g} m/s"
        elif quantity == "load":
            most, meaning = MAX_LOAD_PU, f"{MAX_LOAD_PU:g} times the nominal load"
        else:
            most, meaning = (2.0 if measures == "sunlight" else 1 + TOLERANCE_PU), "1, the rated power"
        clipped = spec.clip and most < MAX_LOAD_PU
        whole = values @ share(elements.nominal_kw, elements.nominal_kw.sum()) if values.shape[1] > 1 else values
        if values.max() > most and not clipped:
            if quantity == "load" and spec.unit and whole.max() <= 4 * most:
                warn(f"{culprit(values)}: more than {meaning}. Check its `unit`.")
            else:
                clip = " To cap it at the rating, set `clip: true`." if most < MAX_LOAD_PU else ""
                raise InputError(f"{culprit(values)}: more than {meaning}. {_HINTS[quantity]}.{clip}")
        if quantity == "load" and (self.followed >= 0).all() and 0 < whole.max() < TOLERANCE_PU:
            warn(f"{culprit(values)}: load stays below 1% of the nominal load. Check its `unit` and `scale`.")
