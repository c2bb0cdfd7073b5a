from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import flag, names, negation, option, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "pca",
    names("--vars", help="The variables. Default: all."),
    flag("--cov", help="Use the covariance matrix, not the correlation matrix."),
    negation("--no-center", "center", help="Take crossproducts about zero, not about the means."),
    shared.vardef,
    shared.how_many("Keep the first N components, or as many as parallel analysis finds."),
    option("--rotate", default="none", help="Rotate the components that are kept. Default: none."),
    together(shared.grouping, shared.save, shared.plot),
)
def command(**options: Any) -> None:
    """Find principal components.

    Tables: eigenvalues, loadings; with --rotate, variance and factor_correlations.

    \b
    Example:
      sscp pca all.sscp.parquet -k 3 --plot scree.svg
    """
    report("pca", options)
