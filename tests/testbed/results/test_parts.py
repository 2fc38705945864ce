"""Merging a table's parts: few files, little rewriting, and no moment at which a reader is misled."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from rig import OUTAGE, assert_same_tables, in_background, small

import testbed
from testbed.results import parts
from testbed.results.parts import Part, PartFolder, read_growing, write_part
from testbed.runs import recording


def append(table, number, first_row, rows):
    write_part(table.part_path(number), pa.table({"row": np.arange(first_row, first_row + rows)}))
    table.note(Part(number, rows))


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _handle: None)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_parts_stay_few_and_a_reader_meanwhile_sees_each_row_once(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(parts, "MOST_MERGED_ROWS", 2000)
    sizes = np.random.default_rng(seed).integers(1, 4 * 3**seed, 800)
    table = PartFolder(tmp_path)
    append(table, 0, 0, 0)

    def write():
        rewritten_rows = 0
        for number, rows in enumerate(sizes.tolist()):
            append(table, number + 1, sizes[:number].sum(), rows)
            rewritten_rows += table.merge_if_due()
        return rewritten_rows

    writing = in_background(write)
    while not writing.done():
        rows = read_growing(tmp_path)["row"].to_numpy()
        assert np.array_equal(rows, np.arange(len(rows)))
    assert writing.result() <= 5 * sizes.sum()
    assert len(list(tmp_path.iterdir())) <= sizes.sum() / 500 + 2 * parts.PARTS_A_MERGE
    assert np.array_equal(pq.read_table(tmp_path)["row"], np.arange(sizes.sum()))


def test_a_kill_anywhere_in_a_merge_loses_and_doubles_nothing(tmp_path, monkeypatch):
    """Each copy is the folder just before a file is removed or renamed."""
    table = PartFolder(tmp_path / "table")
    for number in range(parts.PARTS_A_MERGE):
        append(table, number, 3 * number, 3)
    whole = list(range(3 * parts.PARTS_A_MERGE))
    copies = []

    def copying_first(act):
        def changed(*arguments, **options):
            copies.append(shutil.copytree(table.path, tmp_path / f"copy-{len(copies)}"))
            return act(*arguments, **options)

        return changed

    with monkeypatch.context() as patch:
        for name in ("unlink", "replace"):
            patch.setattr(Path, name, copying_first(getattr(Path, name)))
        assert table.merge_if_due() == len(whole)
    assert len(copies) > parts.PARTS_A_MERGE
    for copy in copies:
        plain = pq.read_table(copy)["row"].to_pylist()
        assert plain == whole[: len(plain)] and read_growing(copy)["row"].to_pylist() == whole
        assert PartFolder(copy).reopen(parts.PARTS_A_MERGE) == len(whole)
        assert pq.read_table(copy)["row"].to_pylist() == whole


@pytest.mark.slow
@pytest.mark.parametrize("record_every", [None, "2min"])
def test_a_run_with_a_checkpoint_at_every_step_leaves_few_parts_and_the_same_tables(
    tmp_path, monkeypatch, record_every
):
    scenario = small(tmp_path, duration="70min", events=[OUTAGE], physics={}, record_every=record_every)
    expected = testbed.run(scenario, engine="direct")
    monkeypatch.setattr(recording, "CHECKPOINT_EVERY_S", 0)
    with pytest.raises(ZeroDivisionError):
        testbed.run(scenario, tmp_path / "run", engine="direct", progress=lambda done: 1 / (done < 0.6))
    assert_same_tables(testbed.run(scenario, tmp_path / "run", engine="direct", resume=True), expected)
    assert len(list((tmp_path / "run" / "buses.parquet").iterdir())) < parts.PARTS_A_MERGE + 2
