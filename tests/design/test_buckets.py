"""bucket(id, n) is part of the saved format, so its values may never change."""

import pandas as pd
import pytest

import sscp_cli

PINNED = {"42": 770, "-7": 537, "007": 495, "alice": 572, "Zoë": 926, "2024-01-31": 986}


def documented(level, count):
    h = 0xCBF29CE484222325
    for byte in level.encode():
        h = (h ^ byte) * 0x100000001B3 % 2**64
    h = (h ^ h >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    h = (h ^ h >> 27) * 0x94D049BB133111EB % 2**64
    return (h ^ h >> 31) % count


def buckets(source, expression="bucket(id, 1000)"):
    """Each bucket, with the mean of x in it."""
    groups = sscp_cli.build(source, vars="x", by=f"b := {expression}").groups
    return {int(key): groups[key,].mean[0] for (key,) in groups}


def test_pinned_values():
    data = pd.DataFrame({"id": [*PINNED, None], "x": [*PINNED.values(), -1]})
    assert buckets(data) == {value: value for value in PINNED.values()}
    assert {level: documented(level, 1000) for level in PINNED} == PINNED


@pytest.mark.parametrize(
    "ids", [range(-9, 3000), range(2**62, 2**62 + 3000), [f"é{i * 7}" for i in range(3000)]]
)
def test_every_container_gives_the_documented_hash(ids, tmp_path):
    data = pd.DataFrame({"id": ids, "x": [documented(str(level), 20) for level in ids]})
    data.to_csv(tmp_path / "d.csv", index=False)
    data.to_parquet(tmp_path / "d.parquet")
    for source in (data, data.astype({"id": str}), tmp_path / "d.csv", tmp_path / "d.parquet"):
        assert buckets(source, "bucket(id, 20)") == {i: i for i in range(20)}


def test_a_batch_may_use_little_of_its_dictionary():
    levels = [f"u{i}" for i in range(5000)]
    ids = pd.Categorical(["u4999", None, "u7", "u7"], categories=levels)
    data = pd.DataFrame({"id": ids, "x": [1, 2, 3, 5]})
    assert buckets(data) == {documented("u4999", 1000): 1, documented("u7", 1000): 4}


def test_a_computed_value_is_hashed_by_its_level():
    data = pd.DataFrame({"id": [42.0], "at": ["2024-01-31 12:00"], "x": [0]})
    for expression in ("bucket(id, 1000)", "bucket(floor(id + 0.5), 1000)"):
        assert [*buckets(data, expression)] == [PINNED["42"]]
    assert [*buckets(data, "bucket(date(at), 1000)")] == [PINNED["2024-01-31"]]


@pytest.mark.parametrize("count", ["0", "2.5", "-3", "x"])
def test_the_count_is_a_whole_number(count):
    with pytest.raises(sscp_cli.UsageError, match="number of buckets"):
        buckets(pd.DataFrame({"id": [1], "x": [0]}), f"bucket(id, {count})")


@pytest.mark.parametrize("flag", ["--by", "--where"])
def test_it_declares_version_3(flag, sscp, tmp_path):
    (tmp_path / "d.csv").write_text("id,x\n1,2\n2,3\n")
    sscp("build", tmp_path / "d.csv", flag, "bucket(id, 1) == 0", "-o", tmp_path / "t.csv")
    assert "sscp-table/3" in (tmp_path / "t.csv").read_text()
