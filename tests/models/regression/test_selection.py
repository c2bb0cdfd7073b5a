from itertools import combinations

import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import close, correlated

import sscp_cli

TERMS = ["x1", "x2", "x3", "x4", "x5", "x6", "c"]


def noisy(seed):
    rng = np.random.default_rng(seed)
    data = correlated(60, 6, seed).assign(c=rng.choice(list("abc"), 60))
    data["y"] += 2 * rng.normal(size=60) + (data.c == "b") * 2
    data["x6"] = data.x1 / data.x1.std() + data.x2 / data.x2.std() + 0.5 * rng.normal(size=60)
    return data


class Refits:
    def __init__(self, data):
        self.data, self.fits = data, {}

    def fit(self, terms):
        key = frozenset(terms)
        if key not in self.fits:
            self.fits[key] = smf.ols(f"y ~ {' + '.join(['1', *terms])}", self.data).fit()
        return self.fits[key]

    def measure(self, terms, criterion):
        sse, p, n = self.fit(terms).ssr, len(self.fit(terms).params), len(self.data)
        if criterion == "cp":
            return sse / self.fit(TERMS).scale + 2 * p - n
        return n * np.log(sse / n) + p * (2 if criterion == "aic" else np.log(n))

    def move(self, chosen, adding, criterion, level):
        moves = {t: chosen ^ {t} for t in TERMS if (t in chosen) != adding}
        if criterion == "p":
            values = {
                t: self.fit(chosen | {t}).compare_f_test(self.fit(chosen - {t}))[1] for t in moves
            }
            term = (min if adding else max)(values, key=values.get, default=None)
            return term if term and (values[term] < level) == adding else None
        term = min(moves, key=lambda t: self.measure(moves[t], criterion), default=None)
        return (
            term
            if term and self.measure(moves[term], criterion) < self.measure(chosen, criterion)
            else None
        )


@pytest.mark.parametrize("seed", range(3))
def test_stepping_equals_refitting(seed):
    data = noisy(seed)
    refits = Refits(data)
    for method, level in (("forward", 0.5), ("backward", 0.1), ("stepwise", 0.15)):
        for criterion in ("p", "aic", "sbc", "cp"):
            chosen, steps = set(TERMS) if method == "backward" else set(), []
            while term := (
                method != "forward" and refits.move(chosen, False, criterion, level)
            ) or (method != "backward" and refits.move(chosen, True, criterion, level)):
                chosen ^= {term}
                steps.append(term)
            result = sscp_cli.reg(data, "y", TERMS, select=method, criterion=criterion)
            assert result["selection"]["term"] == steps
            close(result["fit"]["aic"], [refits.measure(chosen, "aic")])


@pytest.mark.parametrize("seed", range(3))
def test_best_subsets_equal_brute_force(seed):
    data = noisy(seed)
    refits = Refits(data)
    subsets = [terms for size in range(8) for terms in combinations(TERMS, size)]
    for criterion in ("cp", "aic", "sbc"):
        best = min(subsets, key=lambda terms, c=criterion: refits.measure(terms, c))
        result = sscp_cli.reg(data, "y", TERMS, select="subsets", criterion=criterion)
        close(result["fit"]["rmse"], [refits.fit(best).scale ** 0.5])
    for row in result["selection"].rows():
        alike = [terms for terms in subsets if refits.fit(terms).df_model == row["size"]]
        close(row["cp"], min(refits.measure(terms, "cp") for terms in alike))


def test_forward_selection_with_more_columns_than_rows():
    data = correlated(25, 40)
    data["y"] = 5 * data.x7 / data.x7.std() + np.random.default_rng(0).normal(size=25) / 10
    assert sscp_cli.reg(data, "y", select="forward", entry=1e-6)["coefficients"]["term"] == [
        "Intercept",
        "x7",
    ]
