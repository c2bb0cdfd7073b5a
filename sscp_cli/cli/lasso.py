from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import REGRESSION, names, option, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "lasso",
    names("-y", metavar="Y", help="The response."),
    together(shared.predictors, shared.lambdas),
    option(
        "--l1-ratio",
        type=float,
        default=1.0,
        metavar="R",
        help="Below 1, the elastic net. Default: 1.",
    ),
    names("--include", help="Terms that stay in the model, without a penalty."),
    together(shared.cv, shared.grouping, shared.save, shared.plot),
    section=REGRESSION,
)
def command(**options: Any) -> None:
    """Trace the lasso or elastic-net path.

    Minimises SSE / 2n + lambda x penalty on predictors of unit variance. --save keeps the lambda
    with the least cross-validated error or, without --cv, the least SBC.

    Tables: path, coefficients, best.

    \b
    Example:
      sscp build penguins.csv --folds 10 | sscp lasso -y body_mass_g --cv
    """
    report("lasso", options)
