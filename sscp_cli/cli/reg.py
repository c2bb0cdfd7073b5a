from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import REGRESSION, flag, names, option, together
from sscp_cli.cli.reporting import report

MORE, CHOICE = shared.MORE, "Model choice"


@shared.analysis(
    "reg",
    names("-y", help="The response, or several."),
    together(
        shared.predictors, shared.no_intercept, shared.alpha, shared.singular, shared.grouping
    ),
    flag("--center", help="Report the fit on centred predictors."),
    flag("--standardize", help="Report the fit on centred predictors of unit variance."),
    shared.hypotheses,
    flag("--stb", section=MORE, help="Add standardized estimates."),
    flag("--ss", section=MORE, help="Add Type I, II and III sums of squares for each term."),
    flag("--covb", section=MORE, help="Add the covariance of the estimates."),
    flag("--collin", section=MORE, help="Add collinearity diagnostics."),
    flag("--chow", section=MORE, help="Test whether the groups share coefficients, or slopes."),
    flag(
        "--fama-macbeth",
        section=MORE,
        help="Add the mean of the groups' estimates, with its standard error.",
    ),
    flag("--manova", section=MORE, help="Test each term on all the responses together."),
    option("--select", section=CHOICE, help="Choose among the predictors."),
    names("--include", section=CHOICE, help="Terms that every model must have."),
    option(
        "--criterion",
        section=CHOICE,
        help="What the selection goes by. Default: p-values, or cp for subsets.",
    ),
    option(
        "--entry",
        type=float,
        metavar="P",
        section=CHOICE,
        help="The p-value below which a term enters. Default: 0.5 forward, 0.15 stepwise.",
    ),
    option(
        "--stay",
        type=float,
        metavar="P",
        section=CHOICE,
        help="The p-value above which a term leaves. Default: 0.1 backward, 0.15 stepwise.",
    ),
    shared.cv,
    option("--robust", help="Heteroskedasticity-robust standard errors."),
    names(
        "--cluster",
        help="Cluster the standard errors one way or two: by a column, an expression or a "
        "crossing such as 'state*year'. A table's keys need no --data.",
    ),
    option(
        "--cluster-type",
        default="cr1",
        help="The small-sample correction. cr2 and cr3 serve few or unequal clusters.",
    ),
    names(
        "--hac",
        metavar="KEY",
        help="Newey-West standard errors along this time, or Driscoll-Kraay's in a panel.",
    ),
    option(
        "--lags",
        type=int,
        metavar="L",
        help="How many periods apart errors may be correlated. Default: by the number of periods "
        "for --hac, and 0 for --fama-macbeth.",
    ),
    names("--endog", help="Endogenous predictors, for two-stage least squares."),
    names("--instruments", help="Their instruments, which are not themselves in the model."),
    flag("--fixed-effects", section=MORE, help="Add the estimate for each absorbed level."),
    together(shared.data, shared.save, shared.plot),
    names(
        "--plot-terms",
        section=shared.PLOT,
        help="Plot only these terms. Wildcards such as 'x*' work, and a class gives its levels.",
    ),
    flag(
        "--plot-standardized",
        section=shared.PLOT,
        help="Plot standardized coefficients, so that terms in different units can be compared.",
    ),
    shared.chosen_coefficients,
    section=REGRESSION,
)
def command(**options: Any) -> None:
    """Fit a linear regression.

    Tables: coefficients, fit, anova; and where they apply effects, terms, selection, tests,
    estimates, lsmeans, differences, covariance, collinearity, aliased, absorbed, fixed_effects,
    first_stage, sargan, chow, average, manova.

    \b
    Examples:
      sscp reg penguins.csv -y body_mass_g -x flipper_length_mm,bill_depth_mm
      sscp reg penguins.csv -f 'log(body_mass_g) ~ sex | species' --robust hc1
      sscp reg all.sscp.parquet -y body_mass_g --select stepwise --save model.csv
    """
    options["covb"] |= options["table"] == "covariance"
    options["fixed_effects"] |= options["table"] == "fixed_effects"
    options["ss"] |= options["table"] == "terms"
    options["collin"] |= options["table"] == "collinearity"
    options["chow"] |= options["table"] == "chow"
    options["fama_macbeth"] |= options["table"] == "average"
    options["manova"] |= options["table"] == "manova"
    report("reg", options)
