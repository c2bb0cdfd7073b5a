"""How often each test rejects a true null at the 5% level, which docs/methods.md sums up.

    python tests/benchmarks/null_levels.py [REPLICATIONS]

Each replication is a BY group of one analysis. An interval rejects if it misses the truth.
"""

import sys
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import sscp_cli

ALPHA = 0.05


class Level(NamedTuple):
    """The shares of replications in which a test rejected, did so unwarned, and was warned of."""

    rejected: float
    unwarned: float
    warned: float


class Case(NamedTuple):
    """A design and a kind of error. `tests` pick rows of a table, as (table, query)."""

    name: str
    rows: Callable
    options: dict
    tests: dict
    is_sound: bool = True
    analyse: Callable = sscp_cli.reg

    def levels(self, replications):
        rng = np.random.default_rng(zlib.crc32(self.name.encode()))
        rows = self.rows(rng, replications)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = self.analyse(rows, by="rep", **self.options)
            warned = np.zeros(replications, bool)
            for batch in result.results:
                warned[batch.places] = bool(batch.warnings)
            found = {name: rejections(result, rows, test) for name, test in self.tests.items()}
        return {
            name: Level(marks.mean(), (marks & ~warned).mean(), warned.mean())
            for name, marks in found.items()
        }


def rejections(result, rows, test):
    """For each replication, whether any of the chosen rows rejects, by p or by its interval."""
    if callable(test):
        return test(result, rows)
    table = result[test[0]].to_pandas()
    table = table.query(test[1]) if test[1] else table
    assert len(table), test
    marks = table.p < ALPHA if "p" in table else pd.Series(False, table.index)
    if "ci_low" in table:
        marks |= (table.ci_low > 0) | (table.ci_high < 0)
    return np.bincount(table.rep.astype(int), marks, rows.rep.max() + 1) > 0


def panel(rng, replications, sizes, shared=0.0, spread=None, treated=None):
    """Clusters of these `sizes`, whose errors have the correlation `shared`. Nothing affects y.

    x varies within clusters and between them, s and arm only between, and c and t only within.
    The first `treated` clusters have d = 1, and by default half do. `spread` scales the errors.
    """
    unit = np.tile(np.repeat(np.arange(len(sizes)), sizes), replications)
    t = np.tile(np.concatenate([np.arange(size) for size in sizes]), replications)
    rep = np.arange(replications).repeat(sum(sizes))

    def between():
        return rng.normal(size=(replications, len(sizes)))[rep, unit]

    def noise(share):
        return np.sqrt(share) * between() + np.sqrt(1 - share) * rng.normal(size=len(rep))

    rows = pd.DataFrame({"rep": rep, "unit": unit, "t": t, "x": noise(0.5), "s": between()})
    rows = rows.assign(**{f"z{j}": noise(shared) for j in range(1, 9)})
    rows["d"] = 1.0 * (unit % 2 if treated is None else unit < treated)
    rows["policy"] = rows.d * (t >= max(sizes) // 2)
    rows["arm"] = pd.Categorical.from_codes(unit % 2, [*"ab"])
    rows["c"] = pd.Categorical.from_codes((t + unit // 2) % 3, [*"pqr"])
    rows["w"] = rng.uniform(0.3, 3, len(rep))
    rows["y"] = noise(shared) * (spread(rows) if spread else 1.0)
    return rows.assign(e=rows.z1 + rows.z2 + rows.y + rng.normal(size=len(rep)), one=rows.y + 4)


def plain(n, **more):
    return partial(panel, sizes=[1] * n, **more)


def clusters(count, size=6, **more):
    return partial(panel, sizes=[size] * count, shared=0.4, **more)


def two_way(firms, years):
    def rows(rng, replications):
        found = clusters(firms, years)(rng, replications)
        shocks = rng.normal(size=(2, replications, years))[:, found.rep, found.t]
        return found.assign(x=found.x + shocks[0] / 2, y=found.y + shocks[1] / 2)

    return rows


def one_factor(rng, replications, n=200):
    common = rng.normal(size=(replications * n, 1))
    items = common * np.linspace(0.6, 1.2, 6) + rng.normal(size=(len(common), 6))
    return pd.DataFrame(items).add_prefix("q").assign(rep=np.arange(replications).repeat(n))


def one_pair(rng, replications):
    """One canonical correlation is large, and the others are zero."""
    rows = plain(60)(rng, replications)
    return rows.assign(z4=rows.z4 + 2 * rows.z1)


def misses(kind):
    """Whether the interval of a new row misses its mean (ci) or its value (pi)."""

    def test(result, rows):
        new = rows.groupby("rep").head(1).assign(x=1.0)
        scored = sscp_cli.score(result, new).to_pandas()
        value = np.random.default_rng(0).normal(size=len(new)) / np.sqrt(new.w.to_numpy())
        truth = value if kind == "pi" else 0.0
        return ((scored[f"{kind}_low"] > truth) | (scored[f"{kind}_high"] < truth)).to_numpy()

    return test


def chow_levels(replications):
    """--chow uses --by itself, so here each replication is a response."""
    rng = np.random.default_rng(0)
    rows, names = clusters(3, 20)(rng, 1), [f"y{j}" for j in range(replications)]
    rows = rows.join(pd.DataFrame(rng.normal(size=(len(rows), replications)), columns=names))
    parts = (names[start : start + 100] for start in range(0, replications, 100))
    results = (sscp_cli.reg(rows, y=y, x="x,c", classes="c", by="unit", chow=True) for y in parts)
    table = pd.concat([result["chow"].to_pandas() for result in results])
    rates = (table.p < ALPHA).groupby(table.test).mean()
    return {f"`--chow` {test}": Level(rate, rate, 0.0) for test, rate in rates.items()}


def t_of(*terms):
    return {f"t of {term}": ("coefficients", f"term == '{term}'") for term in terms}


def by_weight(rows):
    return rows.w**-0.5


def by_x(rows):
    return np.sqrt(0.5 + rows.x**2 / 2)


F = {"F": ("fit", "")}
TYPES = {"Type II": ("effects", "effect == 'c'"), "Type III": ("terms", "term == 'c'")}
ASKED = {
    "`--test`": ("tests", ""),
    "`--estimate`": ("estimates", "label == 'x + s'"),
    "delta method": ("estimates", "label == 'x/Intercept'"),
    "Tukey": ("differences", ""),
}
MEANS = {"`--lsmeans`": ("lsmeans", "level == 'q'")}
ASKING = {"test": "x = s = 0", "estimate": ["x + s", "x/Intercept"], "lsmeans": "c"}
INTERVALS = {"`score` mean": misses("ci"), "`score` new row": misses("pi")}
IV = {"formula": "y ~ x | e ~ z1 + z2"}
SARGAN = {"Sargan": ("sargan", "")}
FIRST = {"first stage": ("first_stage", "")}
PAIR = {"p and interval": ("pairs", "")}
LINE, CROSSED = "y ~ x + s", "y ~ arm*c"
WIDE = "y ~ " + " + ".join(f"z{j}" for j in range(1, 9))
HUGE = partial(panel, sizes=[100] + [5] * 40, shared=0.4)


def manova(*statistics):
    return {name: ("manova", f"term == 'c' and statistic == '{name}'") for name in statistics}


def robust(kind, formula=LINE, **more):
    return {"formula": formula, "robust": kind, **more}


def clustered(kind="cr1", formula=LINE, **more):
    return {"formula": formula, "cluster": "unit", "cluster_type": kind, **more}


SOUND = [
    Case("classical, 30 rows", plain(30), {"formula": LINE}, t_of("x") | F),
    Case(
        "classical, weights",
        plain(30, spread=by_weight),
        {"formula": LINE, "weight": "w"},
        t_of("x") | INTERVALS,
    ),
    Case(
        "classical, unbalanced classes",
        plain(41),
        {"formula": CROSSED, "ss": True, "lsmeans": "c"},
        TYPES | MEANS,
    ),
    Case("classical, combinations", plain(40), {"formula": "one ~ x + s + c", **ASKING}, ASKED),
    Case(
        "classical, two absorbed effects",
        partial(panel, sizes=[5] * 10),
        {"formula": "y ~ x + policy | unit + t"},
        t_of("x") | F,
    ),
    Case("classical, instruments", plain(200), IV, t_of("e") | SARGAN),
    Case(
        "classical, `--manova`",
        plain(40),
        {"formula": "y, z1, z2 ~ x + c", "manova": True},
        manova("wilks", "pillai", "hotelling"),
    ),
    *(
        Case(f"{kind}, 100 rows", plain(100, spread=by_x), robust(kind), t_of("x") | F)
        for kind in ("hc0", "hc1", "hc2", "hc3")
    ),
    Case("hc3, 20 rows", plain(20, spread=by_x), robust("hc3"), t_of("x") | F),
    Case("hc1, weights", plain(200), robust("hc1", weight="w"), t_of("x") | F),
    Case("hc1, classes", plain(121, spread=by_x), robust("hc1", CROSSED, ss=True), TYPES),
    Case("hc1, absorbed", clusters(40), robust("hc1", "y ~ x | unit"), t_of("x")),
    Case("hc1, instruments", plain(200, spread=by_x), IV | {"robust": "hc1"}, t_of("e")),
    Case("cr1, 50 clusters", clusters(50), clustered(), t_of("x", "s") | F),
    Case("cr1, classes", clusters(40), clustered(formula=CROSSED, ss=True), TYPES),
    Case("cr1, combinations", clusters(60), clustered("cr1", "one ~ x + s + c", **ASKING), ASKED),
    Case("cr1, weights", clusters(50), clustered(weight="w"), t_of("s")),
    Case(
        "cr1, two absorbed effects",
        clusters(30),
        clustered(formula="y ~ policy | unit + t"),
        t_of("policy"),
    ),
    Case("cr1, instruments", clusters(50), IV | {"cluster": "unit"}, t_of("e")),
    Case(
        "two ways, 30 by 20", two_way(30, 20), {"formula": "y ~ x", "cluster": "unit,t"}, t_of("x")
    ),
    Case("cr2, 12 clusters", clusters(12), clustered("cr2"), t_of("x", "s") | F),
    Case("cr2, 3 treated of 30", clusters(30, treated=3), clustered("cr2", "y ~ d"), t_of("d")),
    Case("cr3, 20 clusters", clusters(20), clustered("cr3"), t_of("x", "s") | F),
    Case("`corr`, 20 rows", plain(20), {"vars": "y,x"}, PAIR, analyse=sscp_cli.corr),
    Case(
        "`corr --partial`",
        plain(20),
        {"vars": "e,x", "partial": "z1,z2,s"},
        PAIR,
        analyse=sscp_cli.corr,
    ),
    Case(
        "`cancorr`",
        plain(30),
        {"vars": "z1..z3", "with_vars": "z4..z6"},
        {"first": ("correlations", "component == 1")},
        analyse=sscp_cli.cancorr,
    ),
    Case(
        "`cancorr`, one true pair",
        one_pair,
        {"vars": "z1..z3", "with_vars": "z4..z6"},
        {"second": ("correlations", "component == 2")},
        analyse=sscp_cli.cancorr,
    ),
    *(
        Case(
            f"`factor`, {method}",
            one_factor,
            {"k": 1, "extraction": method},
            {"fit": ("fit", "")},
            analyse=sscp_cli.factor,
        )
        for method in ("ml", "pa")
    ),
]
UNSOUND = [
    Case(name, rows, options, tests, is_sound=False)
    for name, rows, options, tests in [
        ("hc1, 1 treated of 60", plain(60, treated=1), robust("hc1", "y ~ d"), t_of("d")),
        ("hc1, 3 treated of 60", plain(60, treated=3), robust("hc1", "y ~ d"), t_of("d")),
        ("hc3, 2 treated of 60", plain(60, treated=2), robust("hc3", "y ~ d"), t_of("d")),
        ("hc0, 12 rows", plain(12), robust("hc0"), t_of("x") | F),
        ("hc1, 8 terms in 40 rows", plain(40), robust("hc1", WIDE), F),
        ("hc0, absorbed pairs", clusters(50, 2), robust("hc0", "y ~ x | unit"), t_of("x")),
        (
            "cr1, 1 treated of 30, absorbed",
            clusters(30, treated=1),
            clustered(formula="y ~ policy | unit + t"),
            t_of("policy"),
        ),
        ("cr1, 3 treated of 30", clusters(30, treated=3), clustered(formula="y ~ d"), t_of("d")),
        ("cr3, 2 treated of 30", clusters(30, treated=2), clustered("cr3", "y ~ d"), t_of("d")),
        ("cr1, 4 clusters", clusters(4), clustered(formula="y ~ d"), t_of("d")),
        ("cr1, a third of the rows in one", HUGE, clustered(formula="y ~ d"), t_of("d")),
        ("cr2, a third of the rows in one", HUGE, clustered("cr2", "y ~ d"), t_of("d")),
        (
            "cr1, 24 clusters by 6 visits",
            clusters(24),
            clustered(formula="y ~ arm*factor(t)"),
            {"Type II": ("effects", "effect == 't'")},
        ),
        ("cr1, 8 terms in 20 clusters", clusters(20), clustered(formula=WIDE), F),
        ("two ways, 30 by 4", two_way(30, 4), {"formula": "y ~ x", "cluster": "unit,t"}, t_of("x")),
        ("cr1, Sargan", clusters(50), IV | {"cluster": "unit"}, SARGAN),
        (
            "irrelevant instruments",
            plain(100),
            {"formula": "y ~ x | e ~ z3 + z4"},
            t_of("e") | FIRST,
        ),
        ("`--select stepwise`", plain(60), {"formula": WIDE, "select": "stepwise"}, F),
        ("Roy's root", plain(40), {"formula": "y, z1, z2 ~ x + c", "manova": True}, manova("roy")),
    ]
]


def line(name, levels):
    tests = "; ".join(f"{test} {100 * level.rejected:.1f}" for test, level in levels.items())
    warned = max(level.warned for level in levels.values())
    unwarned = max(level.unwarned for level in levels.values())
    return f"| {name} | {tests} | {100 * warned:.0f} | {100 * unwarned:.1f} |"


def main(replications=1000):
    print("| errors and design | rejected, % | warned, % | rejected unwarned, at most % |")
    print("| --- | --- | --- | --- |")
    print(line("classical, 3 groups", chow_levels(replications)), flush=True)
    for case in (*SOUND, *UNSOUND):
        print(line(case.name, case.levels(replications)), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
