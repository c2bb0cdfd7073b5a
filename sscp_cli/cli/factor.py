from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import names, option, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "factor",
    names("--vars", help="The variables. Default: all."),
    shared.how_many(
        "The number of factors, or as many as parallel analysis finds. Default: as many as there "
        "are eigenvalues over 1."
    ),
    option("--extraction", default="ml", help="Maximum likelihood or principal axes. Default: ml."),
    option(
        "--rotate",
        default="varimax",
        help="promax and oblimin let the factors correlate. Default: varimax.",
    ),
    shared.vardef,
    together(shared.grouping, shared.save, shared.plot),
)
def command(**options: Any) -> None:
    """Find common factors.

    Tables: loadings, fit, variance, factor_correlations.

    \b
    Example:
      sscp factor items.csv -k 3 --rotate oblimin --plot loadings.svg
    """
    report("factor", options)
