"""Options that several commands share, each declared once. Their names are the API's keywords."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from sscp_cli.cli import messages, process
from sscp_cli.cli.declare import (
    MULTIVARIATE,
    Command,
    column,
    flag,
    from_declaration,
    names,
    negation,
    option,
    together,
)
from sscp_cli.table.limits import MAX_CELLS, MAX_COLUMNS
from sscp_cli.table.read_options import READING_OPTIONS

READING, SUMMING, RUNNING, OUTPUT = "Reading data", "More on what to sum", "Running", "Output"
ROLES, PLOT, FINISH = "Rows, groups and terms", "Plot", "Text, Markdown and LaTeX"
MORE = "More statistics"


def _set_quiet(_ctx: click.Context, _option: click.Parameter, given: bool) -> None:
    messages.state.quiet |= bool(given)


def _on_cluster(_ctx: click.Context, _option: click.Parameter, address: str | None) -> str | None:
    if address:
        process.silence_logs()
    return address


def _all_of(_ctx: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> str | None:
    """Several conditions must all hold."""
    return " and ".join(f"({text})" for text in given) if given[1:] else next(iter(given), None)


PATH = click.Path(allow_dash=True, readable=False)
quiet = flag(
    "-q",
    "--quiet",
    expose_value=False,
    callback=_set_quiet,
    help="Hide notes and progress, but not warnings.",
)
threads = option(
    "--threads",
    type=int,
    metavar="N",
    section=RUNNING,
    help="The number of threads. Default: one for each CPU that this process may use.",
)
count = option(
    "--n",
    type=float,
    metavar="N",
    help="The number of observations, for a matrix, or a SAS table without an N row.",
)
matrix = option(
    "--matrix",
    metavar="corr|cov",
    help="The input is a plain correlation or covariance matrix, full or one triangle.",
)
limits = together(
    option(
        "--max-columns",
        type=int,
        metavar="N",
        section=RUNNING,
        help=f"Refuse a table with more variables than this. Default: {MAX_COLUMNS}.",
    ),
    option(
        "--max-cells",
        type=int,
        metavar="N",
        section=RUNNING,
        help=f"Refuse a table with more cells, over all groups, than this. Default: {MAX_CELLS}.",
    ),
)
reading = together(
    *(from_declaration(name, declared, READING) for name, declared in READING_OPTIONS.items())
)
chosen = names("--vars", section=ROLES, help="The variables. Default: every numeric column.")
where = option(
    "--where",
    metavar="TEST",
    multiple=True,
    callback=_all_of,
    section=ROLES,
    help="Use only the rows where this is true, such as \"age >= 18 and state != 'NY'\". "
    "On a saved table, a test of its --by keys picks groups.",
)
formulas = names(
    "-f",
    "--formula",
    metavar="FORMULA",
    section=ROLES,
    help="Sum just what this model needs, such as 'log(y) ~ x*g'. Repeatable.",
)
formula = names(
    "-f",
    "--formula",
    metavar="FORMULA",
    help="The model, in place of -y and -x, such as 'log(y) ~ x + factor(g) | firm'. "
    "Effects after | are absorbed. reg takes several, and compares them.",
)
sandwich = flag(
    "--sandwich",
    section=SUMMING,
    help="Also keep what --robust hc0 and hc1 need, so that they come from the table without the "
    "rows. For up to 40 columns.",
)
summing = together(
    names("--drop", section=SUMMING, help="Columns to leave out."),
    where,
    column(
        "--weight",
        section=ROLES,
        help="A column of weights, or an expression such as '1/variance'. Rows without a "
        "positive weight are dropped.",
    ),
    column("--freq", section=SUMMING, help="A column that says how many times each row occurs."),
    names(
        "--by",
        section=ROLES,
        help="Analyse each group of these columns separately. The data need not be sorted. "
        "On a saved table, fewer of its keys, or functions of them, join groups.",
    ),
    names(
        "--class",
        "classes",
        section=ROLES,
        help="Treat these columns as categorical, with a dummy variable for each level.",
    ),
    names(
        "--term",
        "terms",
        metavar="TERM",
        section=ROLES,
        help="Add a variable such as x^2, class*x, log(x+1) or 'bmi := kg/m^2'. Repeatable.",
    ),
    names(
        "--absorb",
        section=ROLES,
        help="Fixed effects to absorb, with any number of levels, such as firm,year or firm*year.",
    ),
    option(
        "--folds",
        type=int,
        metavar="K",
        section=SUMMING,
        help="Split the rows into K folds, so that the table can be used with --cv.",
    ),
    option(
        "--seed",
        type=int,
        metavar="N",
        section=SUMMING,
        help="The seed that decides which rows fall in which fold. Default: 0.",
    ),
    option(
        "--missing",
        section=ROLES,
        help="listwise (default) drops incomplete rows; with patterns each analysis uses the rows "
        "that have its variables; with pairwise each pair does, for corr, pca and factor.",
    ),
    option(
        "--precision",
        section=SUMMING,
        help="Double keeps about 16 digits, and extended about 31. The default, auto, is "
        "extended for small or nearly collinear data.",
    ),
    reading,
    option("--method", section=RUNNING, help="How the matrix is formed. Default: block."),
    option("--block-rows", type=int, metavar="K", section=RUNNING, help="Rows in a block."),
    threads,
    option(
        "--scheduler",
        metavar="ADDRESS",
        callback=_on_cluster,
        section=RUNNING,
        help="Run on the Dask cluster at tcp://HOST:PORT.",
    ),
    limits,
)
cache = option(
    "--cache",
    type=PATH,
    metavar="DIR",
    section=RUNNING,
    help="Keep the sums of each input in this folder, and read only new and changed inputs.",
)
output = option(
    "-o",
    "--output",
    type=PATH,
    default="-",
    metavar="FILE",
    help="A .csv, .csv.gz or .parquet file. Default: standard output.",
)
saving = together(
    output,
    option(
        "--type",
        default="both",
        help="The layout of the saved table. both (the default) and csscp keep everything; the "
        "others are for SAS.",
    ),
)
common = flag("--common", help="Keep only the variables that all the tables have.")
duplicates = flag("--allow-duplicates", help="Allow the same input to be counted twice.")

reference = names(
    "--reference",
    metavar="CLASS=LEVEL",
    help="The level of a class that gets no coefficient. Default: the first in sorted order.",
)
predictors = together(
    names("-x", help="The predictors. Default: every other variable."), formula, reference
)
hypotheses = together(
    names(
        "--test",
        metavar="EQUATIONS",
        section=MORE,
        help="An F test, such as 'a = b, c = 0'. Repeatable.",
    ),
    names(
        "--estimate",
        metavar="COMBINATION",
        section=MORE,
        help="Estimate a function of coefficients, such as '2*x + g=b' or 'a/b'. Repeatable.",
    ),
    names(
        "--lsmeans",
        section=MORE,
        help="Add least-squares means of these classes, and their differences.",
    ),
)
chosen_coefficients = together(
    flag(
        "--stars",
        section=FINISH,
        help="Mark p < 0.1 with *, 0.05 with ** and 0.01 with ***.",
    ),
    names(
        "--show",
        section=FINISH,
        help="Show only these terms. Wildcards work, and a class gives its levels.",
    ),
)
no_intercept = negation("--no-intercept", "intercept", help="Fit through the origin.")
singular = option(
    "--singular",
    type=click.FloatRange(0, 1),
    metavar="TOL",
    help="Tolerance for dropping a collinear predictor, as a share of its variance.",
)
alpha = option(
    "--alpha",
    type=float,
    default=0.05,
    metavar="A",
    help="Significance level. The default, 0.05, gives 95% confidence intervals.",
)
lambdas = option(
    "--lambda",
    "lambdas",
    metavar="L",
    help="The penalties to try: a list such as 0,0.1,1 or a range such as 0:0.02:0.002.",
)
cv = flag(
    "--cv",
    help="Cross-validate. Raw data get 10 folds; a table needs --folds. With --by and no "
    "folds, one model is fitted and each group is left out in turn.",
)
data = option(
    "--data",
    multiple=True,
    type=PATH,
    metavar="DATA",
    help="The data behind a saved table, for results that need the rows again. Repeatable.",
)
groups = together(
    option(
        "--min-rows",
        type=int,
        metavar="N",
        help="Leave out the groups and windows that have fewer rows, and count them.",
    ),
    flag("--pool", help="Ignore the --by groups, and analyse all rows together."),
)
grouping = together(
    groups,
    flag("--within", help="Analyse all rows together, after removing each --by group's means."),
    option(
        "--rolling",
        metavar="KEY",
        help="Give a result for each value of this column, from the --window that ends there.",
    ),
    option(
        "--window",
        metavar="LENGTH",
        help="The length of a window: '252 values' of each group's key, or '30 days', '8 weeks', "
        "'6 months' or '2 years'. A bare number counts days for dates, months for 2024-06, units "
        "for integers and distinct values for text. With all, it grows from the first value.",
    ),
)
plot = together(
    option(
        "--plot", type=PATH, metavar="FILE", section=PLOT, help="Draw it as .png, .svg or .pdf."
    ),
    option("--plot-title", metavar="TEXT", section=PLOT, help="The plot's title."),
    option("--plot-xlabel", metavar="TEXT", section=PLOT, help="The label of the horizontal axis."),
    option("--plot-ylabel", metavar="TEXT", section=PLOT, help="The label of the vertical axis."),
)
finish = together(
    option(
        "--digits",
        type=click.IntRange(1, 17),
        metavar="N",
        section=FINISH,
        help="Round to N significant digits; R-squared, correlations and loadings to N decimals.",
    ),
    names(
        "--label",
        "labels",
        metavar="NAME=TEXT",
        section=FINISH,
        help="Show this text for a variable, term or level, in plots too. Repeatable.",
    ),
)
save = option(
    "--save",
    type=PATH,
    metavar="FILE",
    section=OUTPUT,
    help="Write the model for sscp score; - prints it in place of the report.",
)


def analysis(
    name: str, *flags: Callable[[Any], Any], section: str = MULTIVARIATE
) -> Callable[[Callable[..., None]], click.Command]:
    """A command that reads TABLE, or raw data in its place, and prints result tables."""
    options = together(
        click.argument("source", nargs=-1, type=PATH, metavar="[TABLE]"),
        *flags,
        matrix,
        count,
        option(
            "-o",
            "--output",
            type=PATH,
            default="-",
            metavar="FILE",
            section=OUTPUT,
            help="Write the result to a .csv, .tsv, .parquet, .json, .md, .tex or .txt file. "
            "The first three hold one table. Default: standard output.",
        ),
        option(
            "--format",
            "form",
            type=click.Choice(("text", "csv", "json", "markdown", "latex")),
            section=OUTPUT,
            help="Default: text. CSV and JSON keep every digit; markdown and latex are for "
            "publishing.",
        ),
        option(
            "--table",
            metavar="NAME",
            section=OUTPUT,
            help="Give only this table. For CSV and Parquet the default is the first.",
        ),
        finish,
        summing,
        cache,
        quiet,
    )
    declare = click.command(name, cls=Command, section=section, brief=(SUMMING, READING, RUNNING))
    return lambda function: declare(options(function))


def how_many(help: str) -> Callable[[Any], Any]:
    """The option -k, which takes a number or the word `parallel`."""

    def parse(_ctx: click.Context, _option: click.Parameter, given: str | None) -> int | str | None:
        try:
            return None if given is None else int(given)
        except ValueError:
            return str(given).lower()

    return option("-k", metavar="N|parallel", callback=parse, help=help)


vardef = option(
    "--vardef",
    default="df",
    help="Divide variances by n - 1 (df, the default), n, the sum of the weights, or that less 1.",
)
