"""A Delta table is what its log says, checked against the deltalake library's own reading."""

import json
import random
import shutil
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from deltalake import DeltaTable, QueryBuilder, convert_to_deltalake, write_deltalake
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(600, 2).assign(p=["a b", "c/d", "01"] * 200)


def append(start, stop, data=DATA, **options):
    rows = data[start:stop].reset_index(drop=True)
    write_deltalake("t", rows, mode="append", **{"partition_by": ["p"]} | options)


def current():
    return pa.table(
        QueryBuilder().register("t", DeltaTable("t")).execute("select * from t")
    ).to_pandas()


@pytest.mark.parametrize("argument", ["t", "lake", "t/*", "t/**/*.parquet", "shell"])
def test_deletes_compaction_and_checkpoints(argument):
    for i in range(3):
        append(100 * i, 100 * i + 100)
    DeltaTable("t").delete("y > 3")
    DeltaTable("t").optimize.compact()
    DeltaTable("t").create_checkpoint()
    append(300, 400)
    Path("t/_delta_log/00000000000000000000.json").unlink()
    shutil.copytree("t", "lake/t")
    data = list(Path("t").glob("*/*.parquet")) if argument == "shell" else argument
    table = sscp_cli.build(data, by="p", weight="x1", vars="x2,y")
    for key, rows in current().query("x1 > 0").groupby("p"):
        assert_moments(table.groups[key,], rows, rows.x1)
    assert sscp_cli.build("t/p=01").moments.n == (current().p == "01").sum()


def test_equal_appends_and_a_column_added_later(sscp):
    append(0, 30)
    append(0, 30)
    append(30, 90, DATA.assign(z=DATA.y**2), schema_mode="merge")
    assert sscp("update", "-q", "s.csv", "t", "--drop", "z").err == ""
    assert sscp_cli.load("s.csv").moments.n == 120
    assert_moments(sscp_cli.build("t").moments, current().dropna())


def test_without_the_extra(sscp, monkeypatch):
    append(0, 99)
    shutil.copytree("t", "appended")
    DeltaTable("t").delete("y > 3")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert_moments(sscp_cli.build("appended").moments, DATA[:99])
    assert "pip install '.[delta]'" in sscp("build", "t", code=1).err


@pytest.mark.parametrize("feature", ["deletion vectors", "column mapping"])
def test_what_changes_the_meaning_of_a_file_is_refused(sscp, feature):
    append(0, 9)
    log = Path("t/_delta_log/00000000000000000000.json")
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    for action in actions:
        if feature == "column mapping" and "metaData" in action:
            action["metaData"]["configuration"] = {"delta.columnMapping.mode": "name"}
        elif feature == "deletion vectors" and "add" in action:
            action["add"]["deletionVector"] = {"storageType": "i", "cardinality": 1}
    log.write_text("\n".join(map(json.dumps, actions)))
    assert feature in sscp("build", "t", code=1).err


@pytest.mark.parametrize("seed", range(6))
def test_update_through_appends_and_compactions(seed):
    rng, done, partitions = random.Random(seed), 20, {"partition_by": ["p"] * (seed % 2) or None}
    append(0, done, **partitions)
    for event in rng.choices(["append", "append", "compact", "update", "vacuum"], k=16):
        if event == "append":
            append(done, done := done + rng.choice([1, 20]), **partitions)
        elif event == "compact":
            DeltaTable("t").optimize.compact()
        else:
            assert_moments(sscp_cli.update("s.csv", "t").moments, DATA[:done])
        if event == "vacuum":
            DeltaTable("t").vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert sscp_cli.update("s.csv", "t").moments.n == done


@pytest.mark.parametrize("compacted", [False, True])
def test_update_says_when_counted_rows_were_deleted(sscp, compacted):
    append(0, 30)
    append(30, 60)
    sscp("update", "s.csv", "t")
    if compacted:
        DeltaTable("t").optimize.compact()
    DeltaTable("t").delete("y > 3")
    append(60, 90)
    for _ in range(2):
        assert "deleted" in sscp("update", "s.csv", "t", code=1).err
        assert "deleted" in sscp("update", "s.csv", "t", "--on-changed", "skip").err
        assert_moments(sscp_cli.load("s.csv").moments, DATA[:90])


def test_rows_that_were_never_counted_may_be_deleted():
    append(0, 30, DATA.assign(y=0.0))
    sscp_cli.update("s.csv", "t")
    append(30, 90)
    DeltaTable("t").delete("y > 3")
    assert_moments(sscp_cli.update("s.csv", "t").moments, current())


def test_new_rows_compacted_and_vacuumed_cannot_be_told_apart(sscp):
    append(0, 30)
    sscp("update", "s.csv", "t")
    append(30, 60)
    DeltaTable("t").optimize.compact()
    sscp("t", "-o", "later.csv")
    assert "different versions" in sscp("merge", "s.csv", "later.csv").err
    DeltaTable("t").vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert "vacuumed" in sscp("update", "s.csv", "t", code=1).err


@pytest.mark.parametrize("counted_first", [False, True])
def test_a_compaction_after_a_restore(counted_first):
    append(0, 30)
    append(30, 60)
    for step in (lambda t: t.optimize.compact(), lambda t: t.restore(1)):
        if counted_first:
            sscp_cli.update("s.csv", "t")
        step(DeltaTable("t"))
    sscp_cli.update("s.csv", "t", on_changed="add")
    DeltaTable("t").optimize.compact()
    for _ in range(2):
        assert_moments(sscp_cli.update("s.csv", "t").moments, DATA[:60])


def test_plain_files_that_are_moved_converted_and_compacted():
    Path("plain").mkdir()
    for start in (0, 30):
        DATA[start : start + 30].to_parquet(f"plain/{start}.parquet", index=False)
    sscp_cli.update("s.csv", "plain")
    Path("plain").rename("t")
    convert_to_deltalake("t")
    DeltaTable("t").optimize.compact()
    assert_moments(sscp_cli.update("s.csv", "t").moments, DATA[:60])


def test_a_link_into_a_table_leads_to_its_live_files():
    append(0, 90)
    DeltaTable("t").delete("y > 3")
    Path("latest").symlink_to("t/p=01")
    assert_moments(sscp_cli.build("latest").moments, current().query("p == '01'"))
