"""A mixed model's predictions, its saved file, its report and its plot."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mixed_support import pupils
from support import close

import sscp_cli

DATA = pupils()
NEW = pupils(60, seed=1).assign(school=lambda new: new.school.mask(new.index < 5, 99))

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")


def by_hand(result, rows):
    """Each row's prediction, from the tables of coefficients and of random effects."""

    def values(term):
        column, _, level = term.partition("=")
        return 1.0 if term == "Intercept" else rows[column] == level if level else rows[column]

    predicted = sum(row["estimate"] * values(row["term"]) for row in result["coefficients"].rows())
    for row in result["random_effects"].rows():
        levels = rows[row["group"].split(":")].astype(str).agg(":".join, axis=1)
        predicted += row["estimate"] * values(row["term"]) * (levels == row["level"])
    return predicted


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + arm + (1 | school) + (1 | rater)",
        "y ~ 0 + x + (x | sex:school)",
        "y ~ z + (0 + x | school) + (arm || rater)",
        "y ~ rater + (x | rater) + (1 | school)",
    ],
)
@pytest.mark.parametrize("name", ["m.csv", "m.parquet"])
def test_scores_add_each_known_level_to_the_fixed_part(formula, name):
    result = sscp_cli.mixed(DATA, formula, random_effects=True)
    sscp_cli.save(result.model, name)
    with pytest.warns(sscp_cli.SscpNote, match="In 5 rows, a grouping has a level that"):
        scored = sscp_cli.score(name, NEW).to_pandas()
    close(scored.predicted, by_hand(result, NEW), atol=1e-9)
    close(scored.residual, NEW.y - scored.predicted)
    close(pickle.loads(pickle.dumps(result)).predict(NEW), scored.predicted)


def test_each_group_is_scored_by_its_own_fit():
    formula = "y ~ center(x) + (x | school)"
    sscp_cli.save(sscp_cli.mixed(DATA, formula, by="sex").model, "m.csv")
    predicted = sscp_cli.score("m.csv", NEW)["predicted"].to_numpy()
    for sex, rows in DATA.groupby("sex"):
        alone = sscp_cli.mixed(rows, formula).predict(NEW[NEW.sex == sex])
        close(predicted[NEW.sex == sex], alone, 1e-6)


def test_a_new_level_of_a_class_has_no_prediction():
    result = sscp_cli.mixed(DATA, "y ~ x + (arm || school)")
    assert np.isnan(result.predict(NEW[:4].assign(arm=[*"pqrs"]))).tolist() == [0, 0, 0, 1]


def test_a_table_cannot_be_scored():
    result = sscp_cli.mixed(DATA, "y ~ x + (1 | school)")
    with pytest.raises(sscp_cli.UsageError, match="Score the rows"):
        sscp_cli.score(result, sscp_cli.build(DATA, vars="y,x", by="school"))


def test_models_are_reported_side_by_side(sscp):
    DATA.to_csv("d.csv", index=False)
    models = ("-f", "y ~ 0 + x + (1 | school)", "-f", "y ~ 0 + x + (x | school)")
    report = sscp("mixed", "d.csv", *models, "--label", "school=School", "--stars").out
    deviances = sscp_cli.mixed(DATA, models[1::2])["fit"]["deviance"]
    assert ["Deviance", *(f"{each:.7g}" for each in deviances)] in map(
        str.split, report.splitlines()
    )
    assert "Likelihood-ratio test for (2)" in report
    assert "school" not in report
    assert "R-squared" not in report


def test_the_plot_names_few_levels_and_samples_many():
    rng = np.random.default_rng(0)
    many, few = np.arange(6000) // 2, rng.integers(3, size=6000)
    y = rng.normal(size=3000)[many] + few + rng.normal(size=6000)
    data = pd.DataFrame({"y": y, "many": many, "few": np.array(["a<b", "$c$", "_d"])[few]})
    sscp_cli.mixed(data, "y ~ (1 | many) + (1 | few)").plot("p.svg", labels={"few": "Shift"})
    drawing = Path("p.svg").read_text()
    assert all(text in drawing for text in ("a&lt;b", "$c$", "by Shift", "rank of 3,000 levels"))
    assert drawing.count("<use") < 300
