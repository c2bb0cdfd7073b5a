from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import flag, names, option, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "discrim",
    names("-x", "--vars", help="The variables. Default: all."),
    option(
        "--lambda",
        "lambdas",
        metavar="L",
        help="From 0, a matrix for each class (QDA), to 1, the pooled one (LDA).",
    ),
    option(
        "--gamma",
        "gammas",
        metavar="G",
        help="From 0 to 1, shrinkage towards a multiple of the identity.",
    ),
    option(
        "--priors",
        default="equal",
        metavar="PRIORS",
        help="equal (default), proportional, or a=0.2,b=0.8.",
    ),
    flag("--loo", help="Exact leave-one-out errors."),
    shared.data,
    option(
        "--posteriors",
        type=shared.PATH,
        metavar="FILE",
        section=shared.OUTPUT,
        help="Write each row's posteriors at each grid point.",
    ),
    together(shared.save, shared.plot),
)
def command(**options: Any) -> None:
    """Classify by regularized discriminant analysis.

    The classes are the groups of a table built with --by. L and G are lists or ranges. With data
    each defaults to 0:1:0.25 and the best pair is reported and saved; without, the default is LDA.

    Tables: errors, best and confusion, with data; classes, means, distances.

    \b
    Example:
      sscp build iris.csv --by species | sscp discrim --loo --data iris.csv
    """
    report("discrim", options)
