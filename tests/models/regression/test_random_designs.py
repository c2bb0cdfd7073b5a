"""Random combinations of features, against brute force on the rows themselves."""

import functools
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import linalg, stats
from support import close

import sscp_cli

MODELS = [
    "a,b,a*b",
    "a*b,a,x",
    "x,a,b,a*x",
    "a,x,x*x,a*x",
    "a,a*b,z",
    "a,b,x,z,x*z",
    "a,x,z,total",
    "a,b,a*b,x,b*x",
]


def draw(seed):
    rng = np.random.default_rng(seed)
    n = 160
    data = pd.DataFrame({"a": rng.choice(list("pqr"), n), "b": rng.choice(list("uvw"), n)})
    data = data.assign(x=rng.normal(3, 1, n).round(2), z=rng.integers(9, size=n) / 4)
    data = data.assign(w=rng.uniform(0.5, 2, n), f=rng.integers(1, 4, n), g=rng.choice([1, 2], n))
    data = data.assign(total=data.x + data.z, y=data.x * (1 + (data.a == "q")) + rng.normal(size=n))
    for _ in range(rng.integers(3)):  # empty cells
        data = data[(data.a != rng.choice(list("pqr"))) | (data.b != rng.choice(list("uvw")))]
    options = {"classes": "a,b", "precision": str(rng.choice(["double", "extended"]))}
    options |= {
        k: v for k, v in {"weight": "w", "freq": "f", "by": "g"}.items() if rng.random() < 0.4
    }
    return rng, data.reset_index(drop=True), MODELS[seed % len(MODELS)].split(","), options


def table_of(data, terms, options, route):
    def build(rows):
        products = [term for term in terms if "*" in term]
        return sscp_cli.build(rows, vars="x,z,total,y", terms=products, **options)

    if route == "merged":
        return sscp_cli.merge([build(data[:1]), build(data[1:70]), build(data[70:])])
    if route == "subtracted":
        extra = data[:9].assign(y=7.0, b="extra")
        return sscp_cli.subtract(sscp_cli.merge([build(data), build(extra)]), build(extra))
    return build(data)


class BruteForce:
    def __init__(self, rows, options):
        self.rows = rows.loc[rows.index.repeat(rows.f)] if "freq" in options else rows
        self.root = np.sqrt(
            self.rows.w.to_numpy() if "weight" in options else np.ones(len(self.rows))
        )
        self.columns = functools.cache(self.columns_of)

    def columns_of(self, term):
        factors = term.split("*")
        classes = [name for name in factors if name in "ab"]
        values = self.rows[[name for name in factors if name not in "ab"]].prod(axis=1).to_numpy()
        cells = pd.get_dummies(self.rows[classes].sum(axis=1)).to_numpy(float) if classes else 1.0
        return cells * values[:, None]

    def design(self, terms):
        return np.column_stack([np.ones(len(self.rows)), *map(self.columns, terms)])

    def fit(self, terms):
        basis = linalg.orth(self.design(terms) * self.root[:, None], 1e-9)
        y = self.rows.y.to_numpy() * self.root
        return ((y - basis @ (basis.T @ y)) ** 2).sum(), basis.shape[1]

    def extra(self, terms, term):
        (small, less), (large, more) = self.fit(terms), self.fit([*terms, term])
        return small - large, more - less

    def type_3(self, terms, term):
        """LaMotte's form: project out the other terms, and a certain part of those above it."""
        above = [
            t
            for t in terms
            if contains(t, term) and set(t.split("*")) - set(term.split("*")) <= {*"ab"}
        ]
        others = self.design([t for t in terms if t != term and t not in above])
        if above:
            higher = self.design(above)[:, 1:]
            outside = linalg.null_space(np.column_stack([others, self.columns(term)]).T, 1e-9)
            directions = linalg.orth(np.round(higher.T @ outside, 11), 1e-8)
            others = np.column_stack([others, higher @ directions])
        basis = linalg.orth(others * self.root[:, None], 1e-9)
        y, (sse, rank) = self.rows.y.to_numpy() * self.root, self.fit(terms)
        return ((y - basis @ (basis.T @ y)) ** 2).sum() - sse, rank - basis.shape[1]


def contains(whole, part):
    parts = [{term} if term == "x*x" else set(term.split("*")) for term in (part, whole)]
    return parts[0] < parts[1]


def of_group(table, options):
    rows = pd.DataFrame(table.columns)
    return rows[rows.g == "1"] if "by" in options else rows


@pytest.mark.parametrize("seed", range(64))
def test_sums_of_squares(seed):
    rng, data, terms, options = draw(seed)
    table = table_of(data, terms, options, rng.choice(["raw", "merged", "subtracted"]))
    result = sscp_cli.reg(table, "y", terms, ss=True, reference={"a": rng.choice(list("pqr"))})
    truth = BruteForce(data[data.g == 1] if "by" in options else data, options)
    sse, rank = truth.fit(terms)
    close(of_group(result["fit"], options).rmse ** 2, sse / (len(truth.rows) - rank))
    effects = of_group(result["effects"], options).set_index("effect")
    for i, row in enumerate(of_group(result["terms"], options).itertuples()):
        second = truth.extra(
            [t for t in terms if t != row.term and not contains(t, row.term)], row.term
        )
        third = truth.type_3(terms, row.term)
        expected = [truth.extra(terms[:i], row.term)[0], second[0], *third]
        close([row.ss1, row.ss2, row.ss3, row.df], expected, 1e-7, 1e-7)
        assert np.isnan(row.p) == (row.df == 0)
        if row.term in effects.index:
            close(effects.loc[row.term, ["ss2", "df"]], second, 1e-7, 1e-7)


@pytest.mark.parametrize("seed", range(48))
def test_names_and_references_change_no_test_and_no_choice(seed):
    rng, data, terms, options = draw(seed)
    method = str(rng.choice(["forward", "backward", "stepwise", "subsets"]))
    robust = {"robust": "hc1"} if seed % 3 == 0 else {}
    renamed = data.assign(
        a=data.a.map(dict(zip("pqr", "zyx"))), b=data.b.map(dict(zip("uvw", "mak")))
    )
    found = []
    for rows, reference in ((data, None), (renamed, None), (data, "a=r,b=v")):
        table = table_of(rows, terms, options, "raw")
        how = {"reference": reference, "data": rows if robust else None, **robust}
        full = sscp_cli.reg(table, "y", terms, ss=True, lsmeans="a", **how)
        chosen = sscp_cli.reg(table, "y", terms, select=method, criterion="aic", ss=True, **how)
        labels = list(of_group(chosen["terms"], options).term)
        refit = sscp_cli.reg(table, "y", labels, reference=reference)
        close(*(of_group(result["fit"], options).aic for result in (chosen, refit)))
        assert all(
            p in labels for t in labels for p in terms if contains(t, p) or (t, p) == ("x*x", "x")
        )
        numbers = [full["effects"]["p"], full["terms"]["p"], np.sort(full["lsmeans"]["std_error"])]
        found.append((labels, np.concatenate(numbers)))
    for labels, numbers in found[1:]:
        assert labels == found[0][0]
        close(numbers, found[0][1], 1e-5, 1e-12)


@pytest.mark.parametrize("seed", range(16))
def test_best_subsets_with_hierarchy_aliasing_and_forced_terms(seed):
    _, data, terms, options = draw(seed)
    options.pop("by", None)
    truth, forced = BruteForce(data, options), terms[-1:] * (seed > 7)
    table = table_of(data, terms, options, "raw")
    result = sscp_cli.reg(table, "y", terms, select="subsets", criterion="aic", include=forced)
    models = [
        truth.fit(model)
        for size in range(len(terms) + 1)
        for model in itertools.combinations(terms, size)
        if {*forced} <= {*model}
        and all(
            p in model for t in model for p in terms if contains(t, p) or (t, p) == ("x*x", "x")
        )
    ]
    n = len(truth.rows)
    close(result["fit"]["aic"], [min(n * np.log(sse / n) + 2 * rank for sse, rank in models)])


@pytest.mark.parametrize("errors", [{}, {"robust": "hc3"}, {"cluster": "f2"}])
def test_type_3_estimates_and_means_against_statsmodels(errors):
    data = draw(0)[1].assign(f2=lambda d: d.index % 23)
    data = pd.concat(
        [data, data.assign(a=data.a[::-1].to_numpy(), y=data.y + data.z)], ignore_index=True
    )
    kind = {"cov_type": "HC3"} if "robust" in errors else {}
    kind |= {"cov_type": "cluster", "cov_kwds": {"groups": data.f2}} if "cluster" in errors else {}
    truth = smf.ols("y ~ C(a, Sum) * C(b, Sum) + x", data).fit(use_t=True, **kind)
    result = sscp_cli.reg(
        data, "y", "a,b,a*b,x", ss=True, lsmeans="a", estimate="2*x + a=q - a=p + 1", **errors
    )
    close(result["terms"]["f"], truth.wald_test_terms(scalar=True).table.statistic[1:], 1e-7)
    if not errors:
        close(result["terms"]["ss2"], sm.stats.anova_lm(truth, typ=2).sum_sq[:-1], 1e-7)

    def at(a, levels="uvw"):
        own = {"p": [1, 0], "q": [0, 1], "r": [-1, -1]}[a]
        other = np.mean([{"u": [1, 0], "v": [0, 1], "w": [-1, -1]}[b] for b in levels], axis=0)
        return np.array([1, *own, *other, *np.kron(other, own), data.x.mean()])

    means = truth.t_test(np.array([at(a) for a in "pqr"]))
    close([result["lsmeans"][c] for c in ("estimate", "std_error")], [means.effect, means.sd], 1e-7)
    close(result["lsmeans"]["ci_low"], means.conf_int()[:, 0], 1e-7)
    gaps = truth.t_test(np.array([at(a) - at(b) for a, b in ("pq", "pr", "qr")]))
    with warnings.catch_warnings(action="ignore"):
        tukey = stats.studentized_range.sf(np.abs(gaps.tvalue) * 2**0.5, 3, gaps.df_denom)
    close(result["differences"]["estimate"], gaps.effect, 1e-7)
    close(result["differences"]["p"], tukey, 1e-5, 1e-10)
    combined = truth.t_test(at("q", "u") - at("p", "u") + 2 * np.eye(10)[-1])
    close(result["estimates"]["estimate"], combined.effect + 1, 1e-7)
    close(result["estimates"]["std_error"], combined.sd.ravel(), 1e-7)
