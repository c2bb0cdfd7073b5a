import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_normal
from support import IRIS, close, frame

import sscp_cli


def classes_of(sizes, p, seed=0):
    rng = np.random.default_rng(seed)
    x = np.vstack(
        [rng.normal(size=(n, p)) * rng.uniform(0.5, 2, p) + 0.7 * k for k, n in enumerate(sizes)]
    )
    data = pd.DataFrame(x).add_prefix("x").assign(g=np.repeat(list("abcd")[: len(sizes)], sizes))
    return (
        data.assign(w=rng.uniform(0.5, 2, len(x)))
        .sample(frac=1, random_state=seed)
        .reset_index(drop=True)
    )


def refit_posteriors(x, labels, weights, row, priors, blend, shrink):
    """Friedman's formulas, from scratch."""
    means, scatters, sizes = {}, {}, {}
    for k in set(labels):
        own = labels == k
        means[k], sizes[k] = np.average(x[own], axis=0, weights=weights[own]), own.sum() - 1
        scatters[k] = (x[own] - means[k]).T * weights[own] @ (x[own] - means[k])
    scores = dict.fromkeys(priors, -np.inf)
    for k, mean in means.items():
        sigma = (1 - blend) * scatters[k] + blend * sum(scatters.values())
        sigma /= (1 - blend) * sizes[k] + blend * sum(sizes.values())
        sigma = (1 - shrink) * sigma + shrink * np.trace(sigma) / len(row) * np.eye(len(row))
        scores[k] = np.log(priors[k]) + multivariate_normal.logpdf(row, mean, sigma)
    return softmax(list(scores.values()))


@pytest.mark.parametrize(
    ("sizes", "p", "lambdas", "gammas"),
    [
        ((9, 14, 22), 3, "0,0.3,1", "0,0.6,1"),
        ((4, 6, 3), 8, "0,0.4", "0.2"),
        ((1, 2, 20), 3, "0.35,1", "0,0.5"),
    ],
)
def test_leave_one_out_equals_refitting(sizes, p, lambdas, gammas):
    data, priors = classes_of(sizes, p), {"a": 0.2, "b": 0.5, "c": 0.3}
    table = sscp_cli.build(data, by="g", weight="w")
    options = {"lambdas": lambdas, "gammas": gammas, "priors": "b=0.5,a=0.2,c=0.3", "data": data}
    result = sscp_cli.discrim(table, loo=True, posteriors="p.parquet", block_rows=10, **options)
    x, labels, weights = data.filter(like="x").to_numpy(), data.g.to_numpy(), data.w.to_numpy()
    errors = frame(result["errors"]).set_index(["lambda", "gamma", "method"]).errors
    for point, found in pd.read_parquet("p.parquet").groupby(["lambda", "gamma"]):
        assert found.row.tolist() == list(range(1, len(data) + 1))
        for method, skip in (("resubstitution", 0), ("loo", 1)):
            kept = 1 - skip * np.eye(len(x)) > 0
            truth = np.array(
                [
                    refit_posteriors(x[k], labels[k], weights[k], row, priors, *point)
                    for row, k in zip(x, kept)
                ]
            )
            assert (
                errors[*point, method]
                == (np.array(list(priors))[truth.argmax(axis=1)] != labels).sum()
            )
        close(found[["p_a", "p_b", "p_c"]], truth, 1e-7, 1e-12)
    assert result["best"]["errors"] == [errors[:, :, "loo"].min()]


def test_a_frequency_is_the_same_as_repeating_the_row():
    data = classes_of((10, 12), 2).drop(columns="w").assign(f=np.arange(22) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.f)].drop(columns="f")
    short = sscp_cli.discrim(data, by="g", freq="f", loo=True)
    long = sscp_cli.discrim(repeated, by="g", loo=True)
    assert short["errors"] == long["errors"]


def test_singular_corners_have_no_rate_and_are_named():
    data = classes_of((4, 5, 30), 4).drop(columns="w")
    with pytest.warns(sscp_cli.SscpWarning, match=r"singular: \(lambda, gamma\) = \(0, 0\)\."):
        errors = frame(sscp_cli.discrim(data, by="g", loo=True)["errors"])
    assert errors.errors.isna().tolist() == [True] * 2 + [False] * 48
    with pytest.raises(sscp_cli.DataError, match="Raise --gamma"):
        sscp_cli.discrim(data[data.g != "a"], by="g", loo=True, lambdas=0, gammas=0)


def test_iris_and_its_saved_model(sscp):
    sscp(IRIS, "--by", "species", "-o", "t.csv")
    command = ["discrim", "t.csv", "--gamma", 0, "--lambda"]
    errors = sscp(*command, "1,0", "--loo", "--data", IRIS, "--format", "json").json["errors"]
    assert [row["errors"] for row in errors if row["method"] == "loo"] == [3, 4]
    sscp(*command, 0.3, "--priors", "proportional", "--save", "model.csv")
    iris = pd.read_csv(IRIS)
    x = iris.iloc[:, :4].to_numpy()
    labels = iris.species.to_numpy()
    priors = dict.fromkeys(iris.species, 1 / 3)
    truth = np.array([refit_posteriors(x, labels, np.ones(150), row, priors, 0.3, 0) for row in x])
    scored = sscp_cli.score("model.csv", IRIS).to_pandas()
    close(scored.iloc[:, 1:], truth, 1e-7, 1e-300)
    assert scored["class"].tolist() == [list(priors)[k] for k in truth.argmax(axis=1)]
    assert "--data" in sscp("discrim", "t.csv", "--loo", code=2).err


@pytest.mark.parametrize(
    "spoil",
    [
        lambda d: d[1:],
        lambda d: d.assign(x0=d.x0 + (d.index == 3) * 0.001),
        lambda d: d.assign(x0=d.x0 + 0.001),
        lambda d: d.assign(g=np.roll(d.g, 1)),
        lambda d: d.assign(g=d.g.replace("a", "z")),
    ],
)
def test_other_data_are_refused(spoil):
    data = classes_of((20, 30), 2)
    table = sscp_cli.build(data, by="g")
    assert len(sscp_cli.discrim(table, loo=True, data=data[::-1])["errors"]) == 50
    with pytest.raises(sscp_cli.DataError, match="do not match the table"):
        sscp_cli.discrim(table, loo=True, data=spoil(data))
