"""Expressions and formulas as the terms of a model, against statsmodels."""

import shlex

import numpy as np
import pytest
from support import close
from survey import assert_fit, ols, survey, written

import sscp_cli

FORMULAS = {
    "log(y) ~ log(b)*g + factor(month(day))": "np.log(y) ~ np.log(b)*g + C(day.dt.month)",
    "y ~ . - day - w": "y ~ a + b + k + g + h",
    "y ~ a + g - 1": "y ~ a + g - 1",
    "y ~ 0 + a:b": "y ~ 0 + a:b",
    "y ~ 1": "y ~ 1",
    "y ~ a*b*k - a:b:k": "y ~ a*b*k - a:b:k",
    "y ~ (a + b):g": "y ~ (a + b):g",
    "y ~ g*h": "y ~ g*h",
    "y ~ C(k)*a": "y ~ C(k)*a",
    "y ~ factor(k) + k:a": "y ~ C(k) + k:a",
    "y ~ a + a^2 + I(a/b) + I(b > 5)": "y ~ a + I(a**2) + I(a/b) + I(1*(b > 5))",
    "y ~ I(a*b) + I(a + b):g": "y ~ I(a*b) + I(a + b):g",
    "y ~ I(a/10)*g": "y ~ I(a/10)*g",
    "y ~ I(g == 'east')*a": "y ~ I(1*(g == 'east'))*a",
    "y ~ factor(k > 1)*b": "y ~ C(k > 1)*b",
    "y ~ if(k > 1, 'hi', 'lo') + max(a, 0)": "y ~ C(k <= 1) + np.maximum(a, 0)",
    "y/b ~ b^0.5 + weekday(day)": "I(y/b) ~ I(b**0.5) + I(day.dt.day_of_week + 1)",
    "y ~ k + I(k=1)*a": "y ~ k + I(1*(k == 1))*a",
    "y > 1 ~ a": "I(1*(y > 1)) ~ a",
    "y ~ I(k = 1) + I(g in ('east', 'west'))": "y ~ I(1*(k == 1)) + I(1*(g != 'north'))",
}


@pytest.mark.parametrize(("ours", "theirs"), FORMULAS.items())
def test_formulas_on_data_tables_and_models(ours, theirs):
    data = survey()
    expected = ols(theirs, data)
    assert_fit(sscp_cli.reg(written(data, "d.csv"), formula=ours), expected)
    sscp_cli.build(written(data, "d.parquet"), formula=ours, output="t.csv")
    result = sscp_cli.reg("t.csv", formula=ours.replace(" - day - w", ""))
    assert_fit(result, expected)
    sscp_cli.save(result.model, "m.csv")
    scored = sscp_cli.score("m.csv", data.drop(columns="y"))
    close(scored.column(0), expected.fittedvalues, 1e-8, 1e-10)


@pytest.mark.parametrize("path", ["d.csv", "d.parquet"])
def test_lists_of_expressions_with_missing_values(path):
    data = survey(gaps="abk")
    result = sscp_cli.reg(written(data, path), "log(y)", "a,b^2,log(b+1),max(k,1),r := a/b")
    theirs = "np.log(y) ~ a + I(b**2) + np.log(b + 1) + np.maximum(k, 1) + I(a/b)"
    assert_fit(result, ols(theirs, data))
    assert result["coefficients"]["term"][1:] == ["a", "b^2", "log(b+1)", "max(k,1)", "r"]


def test_unusual_names():
    data = survey()
    odd = data.rename(columns={"y": "net pay", "a": "Sepal.Length", "b": "kg (dry)", "g": "a-b"})
    expected = ols("y ~ a*b + g*np.log(b)", data)
    formula = "`net pay` ~ Sepal.Length*`kg (dry)` + `a-b`*log(`kg (dry)`)"
    assert_fit(sscp_cli.reg(odd, formula=formula), expected)
    assert_fit(sscp_cli.reg(sscp_cli.build(odd, formula=formula), formula=formula), expected)
    everything = sscp_cli.reg(odd, formula="`net pay` ~ .", drop="day,h,w,k")
    assert_fit(everything, ols("y ~ a + b + g", data))


def test_what_has_a_name_wins_over_parsing():
    data = survey().assign(**{"a+b": lambda d: d.w, "a*": lambda d: d.k})
    assert_fit(sscp_cli.reg(data, "y", "a+b,a*"), ols("y ~ w + k", data))
    assert_fit(sscp_cli.reg(data, "y", "a*b"), ols("y ~ a:b", data))
    assert_fit(sscp_cli.reg(data, "y", "g=west"), ols("y ~ I(1*(g == 'west'))", data))
    data["kg (dry), net"] = data.b
    assert_fit(sscp_cli.reg(data, "y", "kg (dry), net,a"), ols("y ~ b + a", data))
    assert_fit(sscp_cli.reg(data, "y", "log(kg (dry), net)"), ols("y ~ np.log(b)", data))


def test_names_and_levels_that_leave_a_bracket_or_quote_open():
    data = survey()
    odd = data.rename(columns={"b": "(b", "w": "w`s"}).replace({"east": "'90s"})
    result = sscp_cli.reg(odd, "y", "log((b),sqrt(w`s),g='90s,a")
    assert_fit(result, ols("y ~ np.log(b) + np.sqrt(w) + I(1*(g == 'east')) + a", data))


def test_named_terms_classes_and_groups():
    data = survey()
    options = {
        "vars": "y,a/10",
        "terms": ["bmi := w/b^2", "log(bmi)", "big*bmi"],
        "classes": "big := k >= 2",
        "by": "yr := year(day)",
    }
    sscp_cli.build(data, **options, output="t.parquet")
    data = data.assign(bmi=data.w / data.b**2, big=data.k >= 2)
    theirs = "y ~ I(a/10) + np.log(bmi) + big*bmi"
    for asked in ({"formula": "y ~ I(a / 10) + log(w/b^2) + bmi*big"}, {"y": "y"}):
        assert_fit(sscp_cli.reg("t.parquet", **asked, pool=True), ols(theirs, data))
    sscp_cli.save(sscp_cli.reg("t.parquet", "y").model, "m.csv")
    scored = np.array(sscp_cli.score("m.csv", survey()).column(0))
    for _, part in data.groupby(data.day.dt.year):
        close(scored[part.index], ols(theirs, part).fittedvalues, 1e-8)


def test_wildcards_and_ranges():
    data = survey().rename(columns={"y": "d80", "a": "d81", "b": "d82", "k": "occ2", "w": "occ9"})
    expected = ols("d80 ~ d81 + d82 + occ2 + occ9", data)
    for source in (data, sscp_cli.build(data, terms="d81^2")):
        for x in ("d8*,occ2..occ9", "d81..occ9", "D8?,*cc*"):
            assert_fit(sscp_cli.reg(source, "d80", x), expected)
    assert sscp_cli.build(data, drop="d8*").names == ("occ2", "occ9")


@pytest.mark.parametrize("command", [sscp_cli.lasso, sscp_cli.ridge_trace])
def test_penalised_fits_take_formulas(command):
    data = survey()
    ours = command(data, formula="log(y) ~ a + I(a/b)", lambdas=[0.01])
    plain = command(data.assign(y=np.log(data.y), b=data.a / data.b), "y", "a,b", lambdas=[0.01])
    close(ours["coefficients"]["estimate"], plain["coefficients"]["estimate"])


@pytest.mark.parametrize(
    ("built", "asked", "theirs"),
    [
        ("", "-f 'log(y) ~ a*g'", "np.log(y) ~ a*g"),
        ("", "-y y -x 'log(b+1),factor(k)'", "y ~ np.log(b + 1) + C(k)"),
        ("", "-y y -x 'a,b>5'", "y ~ a + I(1*(b > 5))"),
        ("", "-y y -x 'a/b'", "y ~ I(a / b)"),
        ("", "-y y -x 'g,g*a'", "y ~ g + g:a"),
        ("--class k", "-y y -x 'k,h2 := b/2,a^2'", "y ~ C(k) + I(b/2) + I(a**2)"),
        ("--vars y,a --class g", "-y 'log(y)'", "np.log(y) ~ a + g"),
        ("--vars y", "-y y -x 'b,a^2'", "y ~ b + I(a**2)"),
        ("--vars y,a --term 'r := a/b'", "-y y -x 'r,r^2'", "y ~ I(a/b) + I((a/b)**2)"),
        ("--term 'r := a/b' --class 'c := k>1'", "-f 'y ~ r*c'", "y ~ I(a/b)*C(k > 1)"),
        ("-f 'log(y) ~ a'", "-y 'log(y)' -x 'a,a^2'", "np.log(y) ~ a + I(a**2)"),
    ],
)
def test_the_suggested_build_supplies_the_variable(sscp, built, asked, theirs):
    data = survey()
    data.to_csv("my data.csv", index=False, sep="!")
    flags = ["--delimiter", "!", "--where", "h = 'p'", *shlex.split(built)]
    sscp("build", "my data.csv", *flags, "-o", "t.csv")
    error = sscp("reg", "t.csv", *shlex.split(asked), code=2).err
    sscp(*shlex.split(error.splitlines()[-1])[1:])
    found = sscp("reg", "new.sscp.parquet", *shlex.split(asked), "--format", "json").json
    estimates = sorted(row["estimate"] for row in found["coefficients"])
    close(estimates, sorted(ols(theirs, data[data.h == "p"]).params), 1e-8)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("-y y -x 'lgo(b)'", ["-x, at character 1", '"log"']),
        ("-y 'log(yy+1)'", ["-y, at character 5", 'Did you mean "y"']),
        ("-y y --term 'log(b'", ["--term, at character 6", "\n  log(b\n       ^"]),
        ("-y y --where 'g = east'", ["--where, at character 5", "quotes"]),
        ("-y y --where 'day > 2024-01-01'", ["a date needs quotes"]),
        ("-y y --where \"day > '1/2/2024'\"", ["not an ISO date"]),
        ("-y y --where '1 < b < 3'", ["a < x and x < b"]),
        ("-y y --where 'a is null'", ["missing(x)"]),
        ("-y y --by 'year(dya)'", ["--by, at character 6", '"day"']),
        ("-f 'y ~ a/b'", ["--formula, at character 6", "I(...)"]),
        ("-f 'y ~ a' -y y", ["--formula says"]),
    ],
)
def test_mistakes_are_pointed_at(sscp, flags, said):
    error = sscp("reg", written(survey(20), "d.csv"), *shlex.split(flags), code=2).err
    assert all(words in error for words in said), error


def test_a_value_outside_a_domain_is_bad():
    data = survey()
    row = int(np.argmax(data.k == 0))
    with pytest.raises(sscp_cli.DataError, match=rf"line {row + 2}: .*outside the domain"):
        sscp_cli.reg(written(data, "d.csv"), "y", "a/k")
    expected = ols("y ~ I(a/k)", data[data.k > 0])
    assert_fit(sscp_cli.reg("d.csv", "y", "a/k", on_bad="skip"), expected)
    assert_fit(sscp_cli.reg("d.csv", "y", "a/k", where="k > 0"), expected)
