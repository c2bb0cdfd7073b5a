"""merge and subtract, against one build of the same rows."""

from pathlib import Path

import numpy as np
import pytest
from support import assert_moments, close, correlated

import sscp_cli


@pytest.fixture
def days():
    """Three files, of which the last alone has one group and one level."""
    data = correlated(300, 2).assign(
        g=["a", "b"] * 125 + ["z"] * 50, c=["u", "v", "v"] * 90 + ["w"] * 30
    )
    data["w"] = np.linspace(0.5, 2, 300)
    for day in range(3):
        part = data[day * 100 : day * 100 + 100]
        (part if day else part[part.columns[::-1]]).to_csv(f"day{day}.csv", index=False)
    return data.assign(**{f"c={level}": data.c == level for level in "uvw"})


def tables(**options):
    return [sscp_cli.build(f"day{i}.csv", output=f"t{i}.csv", **options) for i in range(3)]


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_merge_unites_and_subtract_takes_away(days, precision):
    parts = tables(by="g", classes="c", weight="w", precision=precision)
    total = sscp_cli.merge("t?.csv", output="all.parquet")
    for key, rows in days.groupby("g"):
        assert_moments(total.groups[key,], rows, rows.w)
    left = sscp_cli.subtract("all.parquet", parts[2])
    assert (list(left.groups), left.names[-1], left.counts.used) == ([("a",), ("b",)], "c=v", 200)
    assert left.extended == (precision == "extended")
    for key, rows in days[:200].groupby("g"):
        assert_moments(left.groups[key,], rows, rows.w)
    assert sscp_cli.merge([left, parts[2]]).counts == total.counts


def test_pairwise_tables_add_and_subtract(days):
    data = days[["x1", "x2", "y"]].mask(np.random.default_rng(0).random((300, 3)) < 0.2)
    first, second = (sscp_cli.build(part, missing="pairwise") for part in (data[:90], data[90:]))
    total = sscp_cli.merge([first, second])
    close(total.moments.correlation(), data.corr())
    close(sscp_cli.subtract(total, first).moments.correlation(), data[90:].corr())


@pytest.mark.parametrize("extension", ["csv", "parquet", "csv.gz"])
def test_tables_end_to_end_on_standard_input(days, shell, extension):
    for i, table in enumerate(tables(classes="c")):
        sscp_cli.save(table, f"part{i}.{extension}")
    shell("cat part* | sscp merge > all.csv")
    assert_moments(sscp_cli.load("all.csv").moments, days)
    assert "sscp merge" in shell("cat part* | sscp corr", code=1).err


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"drop": "x2"}, 'lacks "x2"'),
        ({"terms": "x1^2"}, 'has "x1^2"'),
        ({"weight": "w"}, '--weight "w"'),
        ({"by": "g"}, '--by "g"'),
    ],
)
def test_tables_built_differently_are_refused(days, sscp, options, difference):
    tables()
    sscp_cli.build("day1.csv", output="t1.csv", **options)
    assert difference in sscp("merge", "t0.csv", "t1.csv", code=1).err
    if "drop" in options:
        common = sscp_cli.merge("t?.csv", common=True)
        assert {*common.names} == {"x1", "y", "w"}
        assert_moments(common.moments, days)


def test_an_input_counted_twice_is_caught_under_any_name(days, sscp):
    tables()
    Path("copy.csv").write_bytes(Path("day1.csv").read_bytes())
    sscp("build", "copy.csv", "day2.csv", "-o", "both.csv")
    assert "twice" in sscp("merge", "t1.csv", "both.csv", code=1).err
    assert sscp_cli.merge(["t1.csv", "both.csv"], allow_duplicates=True).moments.n == 300


def test_a_pattern_does_not_pick_up_the_last_result(days):
    tables()
    assert [sscp_cli.merge("t?.csv", output="t9.csv").moments.n for _ in range(2)] == [300, 300]


def test_what_was_never_added_cannot_be_subtracted(days, sscp):
    tables()
    sscp("merge", "t0.csv", "t1.csv", "-o", "total.csv")
    assert "never added" in sscp("subtract", "total.csv", "t2.csv", code=1).err
    assert "subtracted already" in sscp("subtract", "total.csv", "t1.csv", "t1.csv", code=1).err
    assert "leaves no rows" in sscp("subtract", "total.csv", "t0.csv", "t1.csv", code=1).err


def test_a_part_with_more_spread_than_the_total_is_refused():
    data = correlated(200, 2)
    total, part = sscp_cli.build(data), sscp_cli.build(data[:50] * 9)
    with pytest.raises(sscp_cli.DataError, match="not positive semidefinite"):
        sscp_cli.subtract(total, part, force=True)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_a_part_that_leaves_a_correlation_above_one_is_refused(precision):
    """Counts and sums of squares are those of real rows, so only the crossproduct gives it away."""
    data = correlated(200, 1).assign(y=lambda d: d.x1 + 0.01 * d.x1.std() * np.sin(d.index))
    mirrored = data[:50].assign(y=lambda d: 2 * d.y.mean() - d.y)
    total, real, false = (
        sscp_cli.build(rows, precision=precision) for rows in (data, data[:50], mirrored)
    )
    assert_moments(sscp_cli.subtract(total, real, force=True).moments, data[50:])
    with pytest.raises(sscp_cli.DataError, match="not positive semidefinite"):
        sscp_cli.subtract(total, false, force=True)


def test_a_part_that_used_other_rows_of_the_same_file_is_refused(days, sscp):
    days[:100].assign(x2=days.x2.mask(days.index < 7)).to_csv("gaps.csv", index=False)
    sscp("build", "gaps.csv", "day1.csv", "--vars", "x1,x2,y", "-o", "total.csv")
    sscp("build", "gaps.csv", "--vars", "x1,y", "-o", "part.csv")
    assert "93 rows, not 100" in sscp("subtract", "total.csv", "part.csv", "--common", code=1).err


@pytest.mark.parametrize("combine", ["merge", "subtract"])
@pytest.mark.parametrize(
    ("flag", "ours", "theirs"),
    [
        ("--freq", ["--freq", "k"], []),
        ("--freq", ["--freq", "k"], ["--freq", "m"]),
        ("--weight", ["--weight", "k"], ["--weight", "m"]),
        ("--seed", ["--folds", 3, "--seed", 1], ["--folds", 3, "--seed", 2]),
        ("--folds", ["--folds", 3], ["--folds", 4]),
        ("--missing", [], ["--missing", "patterns"]),
    ],
)
def test_the_same_variables_summed_another_way_are_refused(sscp, combine, flag, ours, theirs):
    for seed, flags in enumerate((ours, theirs)):
        correlated(30, 1, seed).assign(k=2, m=3).to_csv(f"day{seed}.csv", index=False)
        sscp("build", f"day{seed}.csv", "--vars", "x1,y", *flags, "-o", f"t{seed}.csv")
    assert f"was built with {flag} " in sscp(combine, "t0.csv", "t1.csv", code=1).err


def edit_a_mean(name):
    rows = [line.split(",") for line in Path(name).read_text().splitlines()]
    means = next(row for row in rows if row[0] == "MEAN")
    means[-1] = str(float(means[-1]) + 0.001)
    Path(name).write_text("".join(",".join(row) + "\n" for row in rows))


@pytest.mark.parametrize("edited", ["t0.csv", "t1.csv", "t2.csv"])
def test_a_merge_remembers_that_a_table_failed_its_checksum(days, sscp, edited):
    tables()
    sscp("merge", "t?.csv", "-o", "sound.csv")
    assert "checksum" not in sscp("corr", "sound.csv").err
    edit_a_mean(edited)
    sscp("merge", "t?.csv", "-o", "total.csv")
    assert "failed its checksum" in sscp("corr", "total.csv").err
    assert "nothing is added" in sscp("update", "total.csv", "day0.csv", code=1).err


@pytest.mark.parametrize("edited", ["total.csv", "t1.csv"])
def test_a_difference_remembers_that_a_table_failed_its_checksum(days, sscp, edited):
    sscp_cli.merge(tables(), output="total.csv")
    edit_a_mean(edited)
    sscp("subtract", "total.csv", "t1.csv", "-o", "left.csv")
    assert "failed its checksum" in sscp("corr", "left.csv").err


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_cancellation_is_carried_to_later_analyses(sscp, precision):
    good, bad = correlated(100, 2), correlated(100, 2, seed=1) * 1e6
    parts = [sscp_cli.build(data, precision=precision) for data in (good, bad)]
    left = sscp_cli.subtract(sscp_cli.merge(parts), parts[1], output="left.csv")
    for command in (["reg", "-y", "y"], ["corr"], ["pca"]):
        assert ("cancellation" in sscp(*command, "left.csv").err) == (precision == "double")
    if precision == "extended":
        assert_moments(left.moments, good)


def test_a_file_that_grew_under_another_name_is_warned_of(days, sscp):
    lines = Path("day1.csv").read_text().splitlines(keepends=True)
    for name, rows in {"early": lines[:50], "other": lines[:9] + lines[60:]}.items():
        Path(f"{name}.csv").write_text("".join(rows))
    assert "counted twice" in sscp("early.csv", "day1.csv").err
    assert "counted twice" not in sscp("other.csv", "day1.csv").err
    for name in ("early", "day1"):
        sscp(f"{name}.csv", "-o", f"{name}.sscp.csv")
    Path("day1.csv").unlink()
    assert "counted twice" in sscp("merge", "*.sscp.csv").err
