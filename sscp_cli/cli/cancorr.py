from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import names
from sscp_cli.cli.reporting import report


@shared.analysis(
    "cancorr",
    names("--vars", help="The first set of variables. Default: all the others."),
    names("--with", "with_vars", help="The second set. A class gives canonical discriminants."),
    names("--partial", help="Variables to hold constant."),
    shared.grouping,
)
def command(**options: Any) -> None:
    """Find the canonical correlations of two sets of variables.

    Tables: correlations, with Wilks' tests; coefficients; std_coefficients; structure.

    \b
    Examples:
      sscp cancorr penguins.csv --vars 'bill_*' --with flipper_length_mm,body_mass_g
      sscp cancorr penguins.csv --vars 'bill_*,body_mass_g' --with species --partial sex
    """
    report("cancorr", options)
