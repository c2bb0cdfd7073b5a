"""A Delta partition value is one level, however the log spells it and whoever reads the log."""

import json
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import sscp_cli

COLUMNS = {
    "float": (pa.scalar(0.3, pa.float32()), "0.3"),
    "double": (pa.scalar(1e-7), "1e-07"),
    "decimal": (pa.scalar(Decimal("1E-8"), pa.decimal128(12, 8)), "0.00000001"),
    "boolean": (pa.scalar(True), "true"),
    "date": (pa.scalar(date(2024, 1, 31)), "2024-01-31"),
    "zoned": (pa.scalar(datetime(2024, 1, 31, 9, tzinfo=UTC)), "2024-01-31 09:00:00Z"),
    "binary": (pa.scalar(b"ab"), "ab"),
}


def groups():
    table = sscp_cli.build("t", by=list(COLUMNS), vars="x")
    return {key: moments.n for key, moments in table.groups.items()}


def test_deletes_and_checkpoints_leave_the_levels_alone():
    rows = {name: pa.repeat(value, 4) for name, (value, _) in COLUMNS.items()}
    write_deltalake("t", pa.table(rows | {"x": [1.0, 2, 3, 4]}), partition_by=list(COLUMNS))
    key = tuple(level for _, level in COLUMNS.values())
    assert groups() == {key: 4}
    DeltaTable("t").delete("x = 1")
    assert groups() == {key: 3}
    DeltaTable("t").alter.set_table_description("a commit without files")
    DeltaTable("t").create_checkpoint()
    for version in range(2):
        Path(f"t/_delta_log/{version:020}.json").unlink()
    assert groups() == {key: 3}


@pytest.mark.parametrize(
    ("type", "texts", "level", "warning"),
    [
        ("double", ["1.0E-4", "0.0001", "NaN", "", None], "0.0001", ""),
        ("decimal(5,2)", ["1.5", "1.50"], "1.50", ""),
        (
            "timestamp",
            ["2024-01-31 09:00:00", "2024-01-31T09:00:00Z"],
            "2024-01-31 09:00:00",
            "zone",
        ),
    ],
)
def test_the_spellings_of_several_writers(sscp, type, texts, level, warning):
    fields = [{"name": "k", "type": type}, {"name": "x", "type": "double"}]
    about = {"id": "t", "schemaString": json.dumps({"fields": fields}), "partitionColumns": ["k"]}
    actions = [{"protocol": {"minReaderVersion": 1}}, {"metaData": about}]
    Path("t/_delta_log").mkdir(parents=True)
    for i, text in enumerate(texts):
        pq.write_table(pa.table({"x": [i + 0.5]}), f"t/{i}.parquet")
        actions.append({"add": {"path": f"{i}.parquet", "partitionValues": {"k": text}}})
    Path(f"t/_delta_log/{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
    assert warning in sscp("t", "--by", "k", "-o", "out.csv").err
    assert {key: m.n for key, m in sscp_cli.load("out.csv").groups.items()} == {(level,): 2}


def test_update_keeps_the_spelling_that_its_state_has(sscp):
    Path("first.csv").write_text("k,x\n0.00001,1\n")
    sscp("update", "s.csv", "first.csv", "--by", "k")
    write_deltalake("t", pa.table({"k": [1e-5], "x": [2.0]}), partition_by=["k"])
    sscp("update", "s.csv", "t")
    assert {key: m.n for key, m in sscp_cli.load("s.csv").groups.items()} == {("0.00001",): 2}


def test_strings_are_text_as_in_a_table_without_partitions():
    rows = pa.table({"k": ["1.0", "1", "10.0", "TRUE"], "x": [1.0, 5, 2, 7]})
    write_deltalake("t", rows, partition_by=["k"])
    assert [*sscp_cli.build("t", by="k").groups] == [*sscp_cli.build(rows, by="k").groups]
    for where, mean in (("k == '1'", 5), ("k < '2.0'", 8 / 3)):
        assert sscp_cli.build("t", where=where).moments.mean == pytest.approx([mean])


def test_a_state_that_has_a_string_as_a_number_goes_on():
    write_deltalake("t", pa.table({"k": ["1.0"], "x": [1.0]}), partition_by=["k"])
    pq.write_table(pa.table({"k": [1], "x": [3.0]}), "old.parquet")
    sscp_cli.update("state.csv", "old.parquet", by="k")
    assert {k: m.n for k, m in sscp_cli.update("state.csv", "t").groups.items()} == {("1",): 2}
