"""center(x) gives what columns that pandas has centred give."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close

import sscp_cli
from sscp_cli.core.errors import SscpWarning, UsageError

ROWS = 240
rng = np.random.default_rng(7)
DATA = pd.DataFrame(
    {
        "day": rng.integers(1, 7, ROWS),
        "site": rng.choice(["east", "west"], ROWS),
        "g": rng.choice(["p", "q", "r"], ROWS),
        "t": rng.integers(0, 2, ROWS),
        "z": rng.normal(size=ROWS),
        "w": rng.uniform(0.5, 2, ROWS),
    }
)
DATA["x"] = rng.normal(20, 2, ROWS) + DATA.day + 3 * (DATA.site == "east") + DATA.z
DATA["y"] = DATA.t * DATA.x / 3 + (DATA.g == "q") + DATA.z + rng.normal(size=ROWS)
FORMULA = "y ~ t*center(x)"


def peer(formula, rows, weight=None, **how):
    weights = rows[weight] if weight else pd.Series(1.0, rows.index)

    def less_mean(values):
        return values - (values * weights).sum() / weights.sum()

    log = np.log  # noqa: F841 (the formulas use it)
    return smf.wls(re.sub(r"cent(er|re)\(", "less_mean(", formula), rows, weights=weights).fit(
        **how
    )


def factors(term):
    """A term's factors, spelled alike whether sscp or statsmodels names it."""
    term = term.replace(" ", "").replace("less_mean(", "center(").replace("centre(", "center(")
    term = re.sub(r"(?:C\((\w+)\)|(\w+))\[T\.(\w+)\]", r"\1\2=\3", term)
    term = re.sub(r"1\*\((g=='q')\)", r"\1", term.replace("**", "^").replace('"', "'"))
    return sorted(re.split("[*:]", re.sub(r"\bI\(|[()]", "", term)))


def agrees(result, fit, names=None, **keys):
    """Term by term. `names` has statsmodels' name for any term that sscp calls otherwise."""
    found = pd.DataFrame(result["coefficients"].columns)
    for name, value in keys.items():
        found = found[found[name].astype(str) == str(value)]
    theirs = [*map(factors, fit.params.index)]
    ours = [factors((names or {}).get(term, term)) for term in found.term]
    assert sorted(ours) == sorted(theirs)
    order = [*map(theirs.index, ours)]
    close(found.estimate, fit.params.iloc[order], 1e-8, 1e-11)
    close(found.std_error, fit.bse.iloc[order], 1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (FORMULA, None),
        ("y ~ g*centre(x) + z", None),
        ("y ~ t:center(x)", None),
        ("y ~ g*center(log(x))", None),
        ("center(y) ~ center(t)*center(x)*center(z)", None),
        ("y ~ center(x) + center(x)^2", "y ~ center(x) + I(center(x)**2)"),
        ("y ~ factor(t)*center(2*x - z)", "y ~ C(t)*center(2*x - z)"),
        ("y ~ t*I(center(x)/10 + z)", None),
        ("y ~ center(g == 'q')*z", "y ~ center(1*(g == 'q'))*z"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"weight": "w", "precision": "extended", "folds": 3}])
def test_raw_data_and_a_table_built_for_the_formula(ours, theirs, options):
    fit = peer(theirs or ours, DATA, options.get("weight"))
    agrees(sscp_cli.reg(DATA, formula=ours, **options), fit)
    agrees(sscp_cli.reg(sscp_cli.build(DATA, formula=ours, **options), formula=ours), fit)


def test_only_the_parts_are_summed_and_updated(tmp_path):
    assert sscp_cli.build(DATA, formula=FORMULA).names == ("t", "x", "y", "t*x")
    assert sscp_cli.build(DATA, vars="y,center(x)^2").names == ("y", "x", "x^2")
    for name, rows in (("a", DATA[:100]), ("b", DATA[100:])):
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
        table = sscp_cli.update(tmp_path / "s.parquet", tmp_path / "*.csv", formula=FORMULA)
        listed = sscp_cli.update(tmp_path / "v.parquet", tmp_path / "*.csv", vars="y,t*center(x)")
    for source in (table, listed):
        agrees(sscp_cli.reg(source, formula=FORMULA), peer(FORMULA, DATA))


def test_lists_and_named_terms():
    fit = peer("center(y) ~ center(x) + t:center(x)", DATA)
    agrees(sscp_cli.reg(DATA, "center(y)", "center(x),t*center(x)"), fit)
    agrees(
        sscp_cli.reg(DATA, "center(y)", "c := center(x),t*c"),
        fit,
        {"c": "center(x)", "t*c": "t:center(x)"},
    )
    agrees(sscp_cli.reg(DATA[["y", "x"]], "center(y)"), peer("center(y) ~ x", DATA))
    found = sscp_cli.corr(DATA, "y,center(x)^2")["pairs"].columns["r"]
    close(found, [DATA.y.corr((DATA.x - DATA.x.mean()) ** 2)], 1e-10)


def test_a_column_or_level_that_is_spelled_like_a_call_stays_what_it_is():
    rows = DATA.assign(**{"center(x)": DATA.z, "place": DATA.g.replace("q", "center (z)")})
    fit = peer("y ~ z + I(1*(g == 'q'))", DATA)
    names = {"center(x)": "z", "place=center (z)": "g == 'q'"}
    agrees(sscp_cli.reg(rows, "y", "center(x),place=center (z)"), fit, names)


@pytest.mark.parametrize("t", ["t", "g"])
def test_groups_slices_and_keys_as_terms(t):
    formula = f"y ~ {t}*center(x)"
    table = sscp_cli.build(DATA, vars="x,y", by=f"site,day,{t}", weight="w")
    late = DATA[DATA.day > 2]
    for source, options in ((table, {}), (DATA, {"weight": "w"})):
        options |= {"formula": formula, "where": "day > 2", "by": "site"}
        agrees(sscp_cli.reg(source, pool=True, **options), peer(formula, late, "w"))
        each = sscp_cli.reg(source, **options)
        for site, rows in late.groupby("site"):
            agrees(each, peer(formula, rows, "w"), site=site)
    formula = "y ~ x*center(day)"
    agrees(sscp_cli.reg(table, formula=formula, pool=True), peer(formula, DATA, "w"))


@pytest.mark.parametrize("options", [{}, {"pool": True}])
def test_each_window_has_its_own_mean(options):
    keys = "day,site" if options else "day"
    for source in (DATA, sscp_cli.build(DATA, formula=FORMULA, by=keys)):
        result = sscp_cli.reg(source, formula=FORMULA, rolling="day", window=3, **options)
        for day in range(3, 7):
            agrees(result, peer(FORMULA, DATA[DATA.day.between(day - 2, day)]), day=day)


def test_groups_that_are_analysed_together_share_their_mean():
    rows = DATA.assign(c=DATA.x - DATA.x.mean())
    for options in ({"by": "day", "within": True}, {"by": "day", "cv": True}, {"absorb": "day"}):
        ours = sscp_cli.reg(rows, "y", "t,center(x),t*center(x)", **options)
        plain = sscp_cli.reg(rows, "y", "t,c,t*c", **options)
        for column in ("estimate", "std_error"):
            close(*(r["coefficients"].columns[column] for r in (ours, plain)), 1e-8)
    ours, plain = (sscp_cli.discrim(rows, ["z", x], by="site") for x in ("center(x)", "c"))
    close(ours["means"].columns["center(x)"], plain["means"].columns["c"], 1e-9)


@pytest.mark.parametrize(
    "formula",
    ["y ~ g*{x} | day", "y ~ t | {x} + t:{x} ~ z + t:z", "y ~ t | day | {x} + t:{x} ~ z + t:z"],
)
def test_absorbed_effects_and_instruments_by_group(formula):
    rows = DATA.assign(c=DATA.x - DATA.groupby("site").x.transform("mean"))
    ours, plain = (
        sscp_cli.reg(rows, formula=formula.format(x=x), by="site", robust="hc1")["coefficients"]
        for x in ("center(x)", "c")
    )
    for column in ("estimate", "std_error"):
        close(ours.columns[column], plain.columns[column], 1e-7)


def test_patterns_centre_on_the_rows_that_the_model_uses():
    rows = DATA.assign(y=DATA.y.mask(DATA.x > 26), z=DATA.z.mask(DATA.x < 22))
    table = sscp_cli.build(rows, formula=[FORMULA, "y ~ z"], missing="patterns")
    agrees(sscp_cli.reg(table, formula=FORMULA), peer(FORMULA, rows.dropna(subset="y")))


def test_tests_estimates_and_least_squares_means():
    rows = DATA.assign(c=DATA.x - DATA.x.mean())
    ours, plain = (
        sscp_cli.reg(
            rows, formula=f"y ~ g*{x}", test=f"{x} = 0.1", estimate=f"g=q + 2*g=q*{x}", lsmeans="g"
        )
        for x in ("center(x)", "c")
    )
    for table, column in (("tests", "f"), ("estimates", "estimate"), ("lsmeans", "std_error")):
        close(ours[table].columns[column], plain[table].columns[column], 1e-8)


@pytest.mark.parametrize("formula", [FORMULA, "y ~ g*center(log(x))"])
def test_a_second_pass_centres_each_group(formula):
    agrees(sscp_cli.reg(DATA, formula=formula, robust="hc2"), peer(formula, DATA, cov_type="HC2"))
    table = sscp_cli.build(DATA, formula=formula, by="site,day")
    result = sscp_cli.reg(table, formula=formula, by="site", robust="hc2", data=DATA)
    for site, rows in DATA.groupby("site"):
        agrees(result, peer(formula, rows, cov_type="HC2"), site=site)


def test_robust_errors_from_a_table_that_kept_their_sums():
    table = sscp_cli.build(DATA, formula=FORMULA, by="site", sandwich=True)
    result = sscp_cli.reg(table, formula=FORMULA, robust="hc1")
    for site, rows in DATA.groupby("site"):
        agrees(result, peer(FORMULA, rows, cov_type="HC1"), site=site)


def test_a_square_far_from_zero_warns_in_double_and_is_right_in_extended():
    rows, formula = DATA.assign(x=DATA.x + 1e5), "y ~ center(x) + center(x)^2"
    with pytest.warns(SscpWarning, match="digits .* --precision extended"):
        sscp_cli.reg(rows, formula=formula, precision="double")
    fit = peer("y ~ center(x) + I(center(x)**2)", rows)
    agrees(sscp_cli.reg(rows, formula=formula, precision="extended"), fit)
    with pytest.raises(sscp_cli.DataError, match="need --precision extended"):
        sscp_cli.reg(rows.assign(x=DATA.x + 1e7), formula=formula, robust="hc1", precision="double")


def test_chow_warns_that_each_group_has_its_own_mean():
    with pytest.warns(SscpWarning, match="own mean, so --chow"):
        sscp_cli.reg(DATA, formula=FORMULA, by="site", chow=True)


def test_a_saved_model_scores_at_the_means_that_it_was_fitted_at(tmp_path):
    formula, path = "center(y) ~ g*center(x)", tmp_path / "model.csv"
    sscp_cli.save(sscp_cli.reg(DATA, formula=formula, by="site").model, path)
    assert "sscp-model/3" in path.read_text()
    fits = [peer(formula, rows) for _, rows in DATA.groupby("site")]
    new = pd.concat([DATA[:9], DATA[:1].assign(site="north")])
    scored = sscp_cli.score(path, new).to_pandas()
    close(scored.predicted[:9], pd.concat(f.fittedvalues for f in fits).sort_index()[:9], 1e-9)
    close(scored.residual[:9], pd.concat(f.resid for f in fits).sort_index()[:9], 1e-8)
    assert np.isnan(scored.predicted[9])


def test_a_table_without_the_product_gives_the_command_that_builds_it(sscp, tmp_path):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(UsageError, match=r'no variable "t\*x"') as refused:
        sscp_cli.reg(sscp_cli.build(tmp_path / "d.csv"), "y", "t,center(x),t*center(x)")
    sscp(*shlex.split(str(refused.value).splitlines()[-1])[1:])
    agrees(sscp_cli.reg("new.sscp.parquet", formula=FORMULA), peer(FORMULA, DATA))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "center(x) > 0"}, "cannot be used here"),
        ({"by": "center(day) > 0"}, "cannot be used here"),
        ({"classes": "center(day)"}, "cannot be used here"),
        ({"absorb": "center(day)"}, "cannot be used here"),
        ({"terms": "c := center(x)"}, "cannot be used here"),
        ({"x": "exp(center(x))"}, "can only be added"),
        ({"x": "center(x) > 0"}, "can only be added"),
        ({"x": "z/center(x)"}, "can only be added"),
        ({"x": "center(x)^0.5"}, "can only be added"),
        ({"x": "factor(center(x))"}, "can only be added"),
        ({"x": "center(center(x)^2)"}, "can only be added"),
        ({"x": "center(g)"}, "is a class"),
        ({"x": "center(2)"}, "uses no column"),
    ],
)
def test_refusals(options, message):
    for source in (DATA, sscp_cli.build(DATA, vars="x,y,z", classes="g", by="day")):
        with pytest.raises(UsageError, match=message):
            sscp_cli.reg(source, "y", **{"x": "x"} | options)


@pytest.mark.parametrize("flag", ["center", "standardize"])
def test_the_flag_warns_beside_a_product_or_power(flag):
    for formula in ("y ~ t*x", "y ~ g*x", "y ~ x + x^2"):
        with pytest.warns(
            SscpWarning, match=rf"--{flag} centres .* not their effects.*center\(x\)"
        ):
            sscp_cli.reg(DATA, formula=formula, **{flag: True})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", f"--{flag}")
        for formula in ("y ~ t + x", "y ~ g*site + x", FORMULA):
            sscp_cli.reg(DATA, formula=formula, **{flag: True})


@pytest.mark.parametrize(("precision", "origin"), [("double", 2000), ("extended", 1_700_000_000)])
@pytest.mark.parametrize("options", [{}, {"by": "g"}, {"weight": "w", "robust": "hc3"}])
def test_a_large_mean_costs_no_more_digits_than_are_said(precision, origin, options):
    """The truth is from the same rows about a small origin, where the mean keeps its digits."""
    steps = np.arange(66) ** 2 % 29
    near = pd.DataFrame({"t": steps, "y": (steps - 12) ** 2 + np.arange(66) % 5})
    near = near.assign(g=near.index % 2, w=1 + near.index % 3)
    far, formula = near.assign(t=near.t + origin), "y ~ center(t) + center(t)^2"
    options = options | {"formula": formula, "precision": "extended"}
    truth = sscp_cli.reg(near, **options)
    found = sscp_cli.reg(far, **options | {"precision": precision})
    tolerance = 10.0 ** -min(found["fit"]["digits"])
    ours, theirs = (result["coefficients"]["estimate"] for result in (found, truth))
    np.testing.assert_allclose(ours, theirs, tolerance)
    sscp_cli.save(found.model, "model.csv")
    ours, theirs = sscp_cli.score("model.csv", far), sscp_cli.score(truth, near)
    np.testing.assert_allclose(ours["predicted"], theirs["predicted"], 100 * tolerance)
