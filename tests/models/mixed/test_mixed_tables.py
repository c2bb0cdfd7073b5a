"""A mixed model from any table that determines it, by groups, and beside other models."""

import shlex
import warnings

import numpy as np
import pytest
from mixed_support import assert_same_fit, pupils
from scipy.stats import chi2
from support import close

import sscp_cli

DATA = pupils().assign(day=lambda data: np.char.add("2024-06-0", (1 + data.rater).to_numpy(str)))
CROSSED, SLOPES = "y ~ x + arm + (1 | school) + (1 | rater)", "y ~ x + (x | school) + (1 | rater)"
NESTED = "y ~ x + (1 | school/room)"
WITH_LEVELS = ("coefficients", "variance", "fit", "random_effects")

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")


def fit(source, formula, **options):
    return sscp_cli.mixed(source, formula, random_effects=True, **options)


@pytest.mark.parametrize(
    ("formula", "built", "options"),
    [
        (CROSSED, {"by": "rater,school", "classes": "arm"}, {}),
        (CROSSED, {"absorb": "rater,room,school", "classes": "arm"}, {}),
        (CROSSED, {"by": "rater,arm", "absorb": "school"}, {}),
        (CROSSED, {"classes": "rater,school,arm"}, {}),
        (CROSSED, {"by": "sex", "absorb": "rater,school", "classes": "arm"}, {"pool": True}),
        (NESTED, {"by": "room,school", "folds": 3}, {}),
        (NESTED, {"absorb": "room*school,school"}, {}),
        (SLOPES, {"by": "rater,school", "missing": "patterns"}, {}),
        (SLOPES, {"by": "school", "absorb": "rater"}, {}),
        (SLOPES, {"by": "school,sex,rater", "folds": 2, "sandwich": True}, {"pool": True}),
        ("y ~ x + (x | rater) + (1 | school:room)", {"by": "rater", "absorb": "school*room"}, {}),
        ("y ~ room + (room | school)", {"by": "school,room"}, {}),
        ("y ~ rater + (x | rater)", {"by": "rater"}, {}),
        ("y ~ center(x) + (center(x) | school)", {"by": "school"}, {}),
        ("y ~ x + (x | weekday(day))", {"by": "day"}, {}),
    ],
)
@pytest.mark.parametrize("precision", ["double", "extended"])
def test_a_table_answers_as_its_rows_do(formula, built, options, precision):
    sscp_cli.build(DATA, vars="y,x", output="t.parquet", precision=precision, **built)
    found, expected = fit("t.parquet", formula, **options), fit(DATA, formula)
    assert_same_fit(found, expected, tables=WITH_LEVELS)
    assert found["random_effects"]["level"] == expected["random_effects"]["level"]


def test_center_is_about_the_mean_of_all_the_levels():
    found = fit(DATA, "y ~ center(x) + (center(x) | school)", weight="w")
    centred = DATA.assign(x=DATA.x - np.average(DATA.x, weights=DATA.w))
    assert_same_fit(found, fit(centred, "y ~ x + (x | school)", weight="w"), tables=WITH_LEVELS)


@pytest.mark.parametrize("formula", [CROSSED, SLOPES, "y ~ rater + (x | rater)"])
def test_merged_subtracted_updated_and_cached_tables(formula):
    for name, rows in {"a": DATA[:90], "b": DATA[90:], "c": DATA[:50].assign(y=1.0)}.items():
        rows.to_csv(f"{name}.csv", index=False)
    options = {"formula": formula, "weight": "w"}
    a, b, c = (sscp_cli.build(f"{name}.csv", **options) for name in "abc")
    sscp_cli.update("state.csv", "a.csv", **options)
    sscp_cli.update("state.csv", ["a.csv", "b.csv"], **options)
    expected = fit(DATA, **options)
    for source in (a + b, a + b + c - c, "state.csv"):
        assert_same_fit(fit(source, formula), expected)
    for _ in range(2):
        assert_same_fit(fit(["a.csv", "b.csv"], cache="sums", **options), expected)


@pytest.mark.parametrize("built", [{"by": "day,school"}, {"by": "day", "absorb": "school"}])
def test_a_slice_of_days(built):
    formula, where = "y ~ x + (1 | school) + (1 | day)", "day >= '2024-06-03'"
    found = fit(sscp_cli.build(DATA, vars="y,x", **built), formula, where=where)
    assert_same_fit(found, fit(DATA[DATA.rater >= 2], formula), tables=WITH_LEVELS)


def test_weights_whose_logarithms_a_table_lacks_leave_only_the_deviance_blank():
    table = sscp_cli.build(DATA, vars="y,x", by="school,rater", weight="w")
    with pytest.warns(sscp_cli.SscpNote, match="lacks the logarithms of its weights"):
        found = fit(table, SLOPES)
    assert np.isnan(found["fit"]["deviance"])
    assert_same_fit(found, fit(DATA, SLOPES, weight="w"), tables=["coefficients", "variance"])


def test_rows_without_a_level_a_slope_or_a_positive_weight_are_left_out():
    gaps = DATA.assign(w=DATA.w.mask(DATA.index < 3, -1).mask(DATA.index == 3, 0))
    gaps.loc[4, "w"] = gaps.loc[5, "z"] = gaps.loc[6, "school"] = np.nan
    formula = "y ~ x + (z | school)"
    assert_same_fit(fit(gaps, formula, weight="w"), fit(DATA[7:], formula, weight="w"))


@pytest.mark.parametrize("formula", [CROSSED, "y ~ center(x) + (x | sex:school)"])
@pytest.mark.parametrize("from_table", [False, True])
def test_a_group_is_answered_as_if_it_were_alone(formula, from_table):
    built = sscp_cli.build(DATA, vars="y,x", by="school,rater,sex", classes="arm")
    result = fit(built if from_table else DATA, formula, by="sex")
    for sex, rows in DATA.groupby("sex"):
        alone = fit(rows, formula)
        for name, column in (("coefficients", "df"), ("random_effects", "estimate")):
            close(result[name].rows_where("sex", sex)[column], alone[name][column], 1e-6, 1e-9)


def test_a_group_without_a_fit_is_passed_over():
    data = DATA.assign(part=np.where(DATA.school == 0, "lone", "rest"))
    with pytest.warns(sscp_cli.SscpWarning, match='part=lone.*"school" has one level'):
        assert fit(data, "y ~ x + (x | school)", by="part")["fit"]["part"] == ["rest"]


@pytest.mark.parametrize(
    "built", ["--vars y,x", "--vars y,x --absorb school,rater", "--vars y --by school,rater"]
)
@pytest.mark.parametrize("formula", [SLOPES, "y ~ . + (x | school/room)", "y ~ x + (1 | room)"])
def test_what_a_table_cannot_answer_is_refused_with_the_build_that_would(sscp, built, formula):
    DATA.to_csv("d.csv", index=False)
    sscp("build", "d.csv", *built.split(), "-o", "t.csv")
    error = sscp("mixed", "t.csv", "-f", formula, code=2).err
    assert "--absorb" not in error.splitlines()[0]
    sscp(*shlex.split(error.partition("  sscp ")[2].splitlines()[0]))
    found = fit("new.sscp.parquet", formula, pool=True)
    assert_same_fit(found, fit(DATA, formula.replace(".", "x")))


def test_in_a_pipe(shell):
    DATA.to_csv("d.csv", index=False)
    line = f"cat d.csv | sscp build -f '{SLOPES}' | sscp mixed -f '{SLOPES}' --format json"
    close(shell(line).json["fit"][0]["deviance"], fit(DATA, SLOPES)["fit"]["deviance"])


@pytest.mark.parametrize("built", [None, {"by": "school"}])
def test_nested_models_have_a_likelihood_ratio_test(built):
    formulas = ["y ~ x", "y ~ x + (1 | school)", "y ~ x + (x | school)", "y ~ x + (x || school)"]
    source = sscp_cli.build(DATA, vars="y,x", **built) if built else DATA
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sscp_cli.mixed(source, formulas, ml=True)
    tests, deviances = result["likelihood_ratio"], result["fit"]["deviance"]
    sse = sscp_cli.reg(DATA, "y", "x")["anova"]["ss"][1]
    close(deviances[0], len(DATA) * (1 + np.log(2 * np.pi * sse / len(DATA))))
    assert (tests["model"], tests["against"], tests["df"]) == (
        formulas[1:],
        formulas[:3],
        [1, 2, 1],
    )
    close(tests["p"], chi2.sf(np.abs(np.diff(deviances)), [1, 2, 1]))


@pytest.mark.parametrize(
    ("second", "ml", "reason"),
    [
        ("y ~ x + arm + (1 | school)", False, "REML cannot compare"),
        ("y ~ arm + (1 | school)", True, "neither is the other"),
        ("y ~ x + (x | rater)", True, "neither is the other"),
        ("y ~ x + z + (1 | school)", True, "differ in their rows"),
        ("w ~ x + (x | school)", True, "differ in their rows or their response"),
    ],
)
def test_other_models_have_none(second, ml, reason):
    data = DATA.assign(z=DATA.z.mask(DATA.index == 0))
    with pytest.warns(sscp_cli.SscpNote, match=reason):
        result = sscp_cli.mixed(data, ["y ~ x + (1 | school)", second], ml=ml)
    assert "likelihood_ratio" not in result


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "needs a formula with random effects"),
        ("-f 'y ~ x'", "needs a formula with random effects"),
        ("-f 'y ~ x + 1 | school'", "Put random effects in parentheses"),
        ("-f 'y ~ (1 | (school + rater))'", "Give each its own"),
        ("-f 'y ~ (1 | school)' --lsmeans school", "is for fixed classes"),
        ("-f 'y ~ (1 | school) | rater'", "Write a fixed effect as factor(g)"),
        ("-f 'y ~ (1 | school)' --absorb rater", "cannot go with --absorb"),
        ("-f 'y, x ~ (1 | school)'", "takes one response"),
        ("-f 'y ~ (0 | school)'", "has no random effect"),
        ("-f 'y ~ (1 | 1)'", "a constant makes no groups"),
        ("-f 'y ~ (1 | school + rater)'", "Give each its own"),
        ("-f 'y ~ (1 | scool)'", "school"),
        ("-f 'y ~ (1 | school) + (x | school)'", '"Intercept" twice'),
        ("-f 'y ~ (y | school)'", "both a response and a predictor"),
        ("-f 'y ~ ar1(x | school)'", "such random effects are not supported"),
    ],
)
def test_what_is_no_mixed_model_is_refused(sscp, line, message):
    DATA.to_csv("d.csv", index=False)
    assert message in sscp("mixed", "d.csv", *shlex.split(line), code=2).err


def test_a_pairwise_table_is_refused():
    table = sscp_cli.build(DATA, vars="y,x", by="school", missing="pairwise")
    with pytest.raises(sscp_cli.SscpError, match="pairwise"):
        fit(table, "y ~ x + (x | school)")
