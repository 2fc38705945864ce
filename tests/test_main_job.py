"""The built-in day on the 69-bus feeder, end to end."""

import pandas as pd
import pytest
from support import audit

import testbed


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return testbed.run("islanding-69", tmp_path_factory.mktemp("day"))


def test_the_audit_finds_nothing(day):
    audit(day.folder, "case69")


def test_the_folders_own_scenario_gives_identical_tables(day):
    again = testbed.run(day.folder / "scenario.yaml")
    for table in ("steps", "buses", "branches", "units", "islands", "events"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(day, table), check_exact=True)
