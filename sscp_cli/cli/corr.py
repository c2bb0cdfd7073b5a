from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import flag, names, option, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "corr",
    names("--vars", help="The variables. Default: all."),
    names("--with", "with_vars", help="Correlate the variables with these only, a column each."),
    option("--top", type=int, metavar="N", help="List the N most strongly correlated pairs."),
    names("--partial", help="Variables to hold constant."),
    flag("--cov", help="Covariances in place of correlations."),
    shared.vardef,
    flag("--cronbach", help="Add Cronbach's alpha for the sum of the variables."),
    together(shared.alpha, shared.grouping, shared.plot),
)
def command(**options: Any) -> None:
    """Give Pearson correlations.

    Tables: matrix; and pairs, with n, p-values and Fisher intervals, which text shows only with
    --top or --table pairs. --cronbach adds reliability and items.

    \b
    Examples:
      sscp corr tracts.csv --vars school,house_value --partial population
      sscp corr penguins.csv --with body_mass_g --top 3
      sscp build penguins.csv --missing pairwise | sscp corr --table pairs
    """
    options["cronbach"] |= options["table"] in ("reliability", "items")
    report("corr", options)
