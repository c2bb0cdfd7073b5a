"""What a table's classes and keys determine is answered as the rows would answer it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sscp_cli

ROWS = 300
rng = np.random.default_rng(32)
DATA = pd.DataFrame(
    {
        "colour": rng.choice(["red", "green", "blue"], ROWS),
        "size": rng.choice([1, 2, 10], ROWS),
        "firm": rng.integers(0, 9, ROWS),
        "dose": rng.choice([0, 1, 4], ROWS),
        "site": rng.choice(["n", "s"], ROWS),
        "x": rng.normal(1e6, 1, ROWS),
        "z": rng.normal(size=ROWS),
        "k": rng.integers(1, 4, ROWS),
    }
)
DATA["y"] = DATA.x - 1e6 + DATA.z * (DATA.colour == "red") + DATA.firm + rng.normal(size=ROWS)
DATA.loc[0, "firm"] = 99  # a singleton
GAPS = DATA.assign(z=DATA.z.mask(DATA.index % 7 == 3), firm=DATA.firm.mask(DATA.index % 11 == 5))
CLASSES = ["colour", "size", "firm"]
BUILDS = [
    {"precision": "double"},
    {"precision": "extended", "freq": "k"},
    {"folds": 3},
    {"missing": "patterns"},
]


def built(data=DATA, **options):
    terms = ["colour*z", "size*z", "colour*size"]
    return sscp_cli.build(
        data, vars="y,x,z", classes=CLASSES, terms=terms, by="dose,site", **options
    )


TABLES = [built(GAPS if "missing" in options else DATA, **options) for options in BUILDS]


def assert_as_on_rows(formula, number, **options):
    data = GAPS if "missing" in BUILDS[number] else DATA
    found = sscp_cli.reg(TABLES[number], formula=formula, pool="by" not in options, **options)
    truth = sscp_cli.reg(data, formula=formula, freq=BUILDS[number].get("freq"), **options)
    for name in ("coefficients", "fit"):
        ours, theirs = (
            r[name].to_pandas().drop(columns="digits", errors="ignore") for r in (found, truth)
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("number", "predictors"),
    [
        (0, "x + I(colour == 'red')"),
        (1, "z + I(colour != 'red') + I(size > 1)"),
        (2, "z + I(colour in ('red', 'blue')):z"),
        (3, "z + I(firm < 4) + I(colour == 'red')"),
        (2, "z + I(colour > 'blue')"),
        (0, "I(log(size) + 1) + I(z/size)"),
        (1, "I(colour == 'red' and size == 10) + x"),
        (2, "I(colour == 'red' or dose > 1) + I((size - 2)*dose)"),
        (0, "I(if(colour == 'red', z, 2*z + 1))"),
        (1, "factor(firm % 3) + x"),
        (3, "factor(size > 1)*z"),
        (0, "factor(size > 1):site + x"),
        (0, "I(if(dose > 0, z/dose, 0))"),
        (1, "I(if(dose == 0, x, z*log(dose)))"),
        (2, "I(if(dose > 0, if(dose > 1, z/(dose - 1), z/dose), 3))"),
        (0, "z + I(if(dose > 9, log(x)/(dose - dose), x))"),
    ],
)
def test_a_function_of_classes_and_keys(number, predictors):
    assert_as_on_rows(f"y ~ {predictors}", number)
    assert_as_on_rows(f"y ~ {predictors}", number, by="site", where="site == 'n' or dose < 4")


@pytest.mark.parametrize(
    ("number", "formula"),
    [
        (0, "y ~ x + z | firm"),
        (1, "y ~ x + z | firm + colour"),
        (2, "y ~ x + colour*z | firm + dose"),
        (3, "y ~ x + z | firm + size"),
        (0, "y ~ x + factor(dose):z | colour^size + firm^dose"),
        (1, "y ~ x + I(z/2) | I(firm % 2) + firm + colour"),
    ],
)
def test_absorbing_a_summed_class(number, formula):
    assert_as_on_rows(formula, number)
    assert_as_on_rows(formula, number, by="site")


def test_absorbed_classes_agree_with_dummies():
    found = sscp_cli.reg(TABLES[1], formula="y ~ z | colour + size", pool=True)["coefficients"]
    truth = smf.ols("y ~ z + colour + C(size)", DATA.loc[DATA.index.repeat(DATA.k)]).fit()
    assert_allclose([*found["estimate"], *found["std_error"]], [truth.params.z, truth.bse.z], 1e-9)


def test_robust_errors_beside_an_absorbed_class_come_from_the_rows():
    options = {"formula": "y ~ z + I(size > 1) | colour + dose", "cluster": "firm"}
    found = sscp_cli.reg(TABLES[0], pool=True, data=DATA, **options)["coefficients"]
    truth = sscp_cli.reg(DATA, **options)["coefficients"]
    assert_allclose(found["std_error"], truth["std_error"], 1e-9)


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({"weight": "k"}, "y ~ x | firm"),
        ({}, "y ~ x | firm^colour"),
        ({}, "y ~ I(colour == 'red'):x"),
        ({}, "y ~ I(1/firm)"),
        ({}, "y ~ I(firm > 3 and size > 1)"),
        ({"missing": "patterns"}, "y ~ missing(firm)"),
        ({"missing": "patterns"}, "y ~ I(firm > 3 or dose > 0)"),
    ],
)
def test_what_the_sums_do_not_determine_is_refused(options, formula):
    with pytest.raises(sscp_cli.UsageError, match="sscp build"):
        sscp_cli.reg(built(**options), formula=formula, pool=True)


def test_absorbing_classes_in_hundreds_of_groups():
    rows = pd.concat([DATA] * 3, ignore_index=True)
    rows = rows.assign(day=rows.index // 4, y=rows.y + rows.index / 50)
    table = sscp_cli.build(rows, vars="y,z", classes="colour,firm", by="day")
    found = sscp_cli.reg(table, formula="y ~ z | colour + firm", pool=True)["coefficients"]
    truth = smf.ols("y ~ z + colour + C(firm)", rows).fit()
    assert_allclose([*found["estimate"], *found["std_error"]], [truth.params.z, truth.bse.z], 1e-9)


def test_a_class_of_narrow_floats_keeps_its_exact_values():
    rows = DATA.assign(size=np.float32(DATA["size"] / 10))
    table = sscp_cli.build(rows, vars="y,z", classes="size")
    found = sscp_cli.reg(table, formula="y ~ z + I(size + 0)")["coefficients"]
    truth = smf.ols("y ~ z + size", rows.astype({"size": float})).fit()
    assert_allclose(found["estimate"], truth.params, 1e-11)
