from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import REGRESSION, flag, names, option, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "ridge-trace",
    names("-y", metavar="Y", help="The responses, or a --class. Without any, only df is given."),
    together(shared.predictors, shared.lambdas),
    option(
        "--scale",
        default="corr",
        help="Add lambda to the correlation matrix as SAS does (default), to X'X of standardized "
        "predictors, or to X'X as it is.",
    ),
    flag("--penalize-intercept", help="Shrink the intercept too."),
    together(
        shared.no_intercept, shared.singular, shared.cv, shared.grouping, shared.save, shared.plot
    ),
    section=REGRESSION,
)
def command(**options: Any) -> None:
    """Trace ridge regression over lambda.

    df is the trace of the projection matrix, with the intercept counted. --save keeps the lambda
    with the least cross-validated error or, without --cv, the least GCV. Each response has its
    own, but the levels of a class share one.

    Tables: trace, coefficients, best; with several responses, best_coefficients.

    \b
    Example:
      sscp ridge-trace tracts.csv -y house_value --lambda 0:0.02:0.002 --plot trace.png
    """
    report("ridge-trace", options)
