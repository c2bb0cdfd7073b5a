"""Trends by group beside absorbed effects, against least squares in exact fractions."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sscp_cli as sscp
from sscp_cli.engine import precision

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote", "ignore:.*aliased")
YEARS, DAYS, SECONDS = (2010, 1), (1_700_000_000, 86_400), (1_700_000_000, 1)


def panel(clock=YEARS, rows=120):
    rng = np.random.default_rng(0)
    state, step = rng.integers(4, size=rows), rng.integers(8, size=rows)
    law = (step > 2 + state) + rng.integers(2, size=rows)
    return pd.DataFrame(
        {
            "y": law + (state - 1.5) * step**2 / 5 + rng.normal(size=rows),
            "law": law,
            "z": law + rng.normal(size=rows),
            "state": np.array(list("ABCD"))[state],
            "step": step,
            "t": clock[0] + clock[1] * step,
            "shop": rng.integers(5, size=rows),
            "half": np.arange(rows) % 2,
            "w": rng.uniform(0.5, 2, rows),
        }
    )


def formula(degree, effects="state + t", time="t", first="law"):
    trends = " + ".join(f"state:{time}^{k}" for k in range(2, degree + 1))
    return " + ".join(filter(None, [f"y ~ {first} + state:{time}", trends])) + f" | {effects}"


def exact_law(data, degree, effects, weight=None):
    """The coefficient of law, by elimination in fractions with a dummy for each level."""
    columns = [data[e] == level for e in effects for level in data[e].unique()]
    columns += [(data.state == s) * data.step**k for s in "ABCD" for k in range(1, degree + 1)]
    x = np.column_stack([*columns, data.law]).astype(int).astype(object)
    x = np.column_stack([x, [int(Fraction(y) * 2**80) for y in data.y]])
    w = np.array([int(w * 2**53) for w in data[weight]] if weight else [1], dtype=object)
    gram = (x.T * w) @ x * Fraction(1)
    while len(gram) > 2:
        gram = (gram - np.outer(gram[0], gram[0]) / (gram[0, 0] or 1))[1:, 1:]
    return float(gram[0, 1] / gram[0, 0] / 2**80)


def law(result, column="estimate"):
    return [row[column] for row in result["coefficients"].rows() if row["term"] == "law"]


@pytest.mark.parametrize(
    ("clock", "degree", "effects", "weight"),
    [
        (YEARS, 2, "state + t", None),
        (YEARS, 3, "state + t", "w"),
        (YEARS, 3, "state", None),
        (YEARS, 2, "shop + t + state", "w"),
        (DAYS, 2, "state + t", "w"),
        (SECONDS, 1, "t + state", "w"),
    ],
)
def test_extended_precision_gets_trends_right(clock, degree, effects, weight):
    data = panel(clock)
    result = sscp.reg(data, formula=formula(degree, effects), weight=weight, block_rows=50)
    truth = exact_law(data, degree, effects.split(" + "), weight)
    digits = result["fit"]["digits"][0]
    assert digits >= 6
    assert_allclose(law(result), truth, rtol=min(10.0**-digits, 1e-9))


@pytest.mark.parametrize(
    ("clock", "degree", "kind"),
    [(YEARS, 2, "double"), (DAYS, 3, "double"), (SECONDS, 1, "double"), (SECONDS, 2, "extended")],
)
@pytest.mark.parametrize("effects", ["state", "state + t"])
def test_lost_digits_are_admitted(clock, degree, kind, effects):
    with pytest.warns(sscp.SscpWarning, match='Digits were lost.*Centre "t"'):
        result = sscp.reg(panel(clock), formula=formula(degree, effects), precision=kind)
    assert result["fit"]["digits"][0] < 1


@pytest.mark.parametrize("options", [{"absorb": "state"}, {"by": "state", "within": True}])
@pytest.mark.parametrize("order", ["law,period,{}", "law,{},period"])
def test_a_true_dependence_on_trends_is_not_doubted(options, order):
    data = panel().assign(period=lambda d: "p" + d.step.astype(str))
    trends = ["state*t", "state*t^2", "state*t^3"]
    x = order.format(",".join(trends))
    result = sscp.reg(data, "y", x, classes=["period", "state"], **options)
    assert result["fit"]["digits"][0] >= 6
    assert_allclose(law(result), exact_law(data, 3, ["state", "t"]), rtol=1e-9)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_digits_survive_saving_merging_and_subtracting(tmp_path, suffix):
    data, model = panel(rows=180), formula(3)
    paths = [tmp_path / f"{i}.sscp.{suffix}" for i in range(3)]
    for i, path in enumerate(paths):
        sscp.build(data[60 * i : 60 * i + 60], formula=model, weight="w", output=path)
    total = sscp.subtract(sscp.merge(paths), paths[0])
    truth = exact_law(data[60:], 3, ["state", "t"], "w")
    assert_allclose(law(sscp.reg(total, formula=model)), truth, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "first", "stage"),
    [
        ({"cluster": "shop"}, "law", ""),
        ({"robust": "hc1", "weight": "w"}, "law", ""),
        ({"by": "half"}, "law", ""),
        ({"by": "half", "pool": True}, "law", ""),
        ({"cluster": "shop"}, "1", " | law ~ z"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(singular|weak|first-stage)")
def test_the_origin_of_time_changes_nothing(options, first, stage):
    data = panel(rows=240)
    far, near = (
        sscp.reg(data, formula=formula(2, time=time, first=first) + stage, **options)
        for time in ("t", "step")
    )
    for column in ("estimate", "std_error"):
        assert_allclose(law(far, column), law(near, column), rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "extended"),
    [
        (formula(2), True),
        (formula(3, time="late"), True),
        ("y ~ stamp | shop", True),
        ("y ~ law + state:z + shop_size | shop + t", False),
        (formula(2, time="step"), False),
    ],
)
def test_auto_is_extended_only_where_it_is_needed(monkeypatch, model, extended):
    monkeypatch.setattr(precision, "SMALL_CELLS", 10)
    data = panel(rows=500).eval("late = step + 30").eval("stamp = shop * 1e6 + step")
    with warnings.catch_warnings(action="ignore"):
        table = sscp.build(data.eval("shop_size = shop / 7"), formula=model)
    assert table.extended == extended
