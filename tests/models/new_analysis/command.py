from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import names, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "mahalanobis",
    names("--vars", help="The variables. Default: all."),
    together(shared.grouping, shared.save),
)
def command(**options: Any) -> None:
    """Find Mahalanobis distances.

    \b
    Example:
      sscp mahalanobis iris.csv --save model.csv
    """
    report("mahalanobis", options)
