"""Files saved in each format still open, whole. The folders beside this file are never edited or made again."""

from pathlib import Path

import pytest

import testbed
from testbed.planning.study import load_study
from testbed.results.tables import ALL_TABLES

FORMATS = sorted(path for path in Path(__file__).parent.iterdir() if path.name.isdigit())


@pytest.mark.parametrize("saved", FORMATS, ids=lambda path: f"format {path.name}")
def test_saved_files_open(saved):
    results = testbed.open_run(saved / "run")
    assert results.summary["format"] == int(saved.name) and results.summary["complete"]
    assert all(len(getattr(results, table)) for table in (*ALL_TABLES, "events"))
    assert results.steps.demand_kw @ results.steps.dt_s / 3600 == pytest.approx(results.summary["demand_kwh"])
    for scenario in (saved / "scenario.yaml", saved / "run" / "scenario.yaml"):
        again = testbed.run(scenario)
        assert again.summary["demand_kwh"] == pytest.approx(results.summary["demand_kwh"])
        assert set(again.units.unit) == set(results.units.unit)
    assert load_study(saved / "study.yaml").file.formulation == "boundary-flow"
