"""Type II multivariate tests of each term of a regression, as R's car::Manova."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, counted, listing
from sscp_cli.models.accuracy import digits_warning
from sscp_cli.models.inference import BEYOND_DOUBT, NO_REJECTION
from sscp_cli.models.least_squares import solve
from sscp_cli.models.multivariate_tests import MultivariateTest, hotelling, pillai, roy, wilks
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.sums_of_squares import SumsOfSquares
from sscp_cli.results.tidy import TidyTable

_STATISTICS = {"wilks": wilks, "pillai": pillai, "hotelling": hotelling, "roy": roy}
_NO_TEST = MultivariateTest(np.nan, np.nan, 0, np.nan, np.nan)


def manova_table(fits: Sequence[RegressionFit]) -> TidyTable:
    """Four rows for each term. The `fits` are those of all the responses of one solution."""
    if len(fits) < 2:
        raise UsageError(
            "--manova tests several responses together, and there is only one.\n"
            "Name more, as in -y a,b, or use --ss."
        )
    fit, responses = fits[0], [fit.response for fit in fits]
    sums, whitener = SumsOfSquares(fit), _error_whitener(fit, responses)
    terms, names, tests, doubtful = [], [], [], []
    for term in fit.terms:
        effects = sums.type_2_effects(term) @ whitener
        df = len(effects)
        roots = np.linalg.svd(effects, compute_uv=False) ** 2
        for name, statistic in _STATISTICS.items():
            terms.append(term.label)
            names.append(name)
            tests.append(statistic(roots, len(fits), df, fit.df_error) if df else _NO_TEST)
        if df > 1 and tests[-1].p < NO_REJECTION and tests[-len(_STATISTICS)].p > BEYOND_DOUBT:
            doubtful.append(term.label)
    if doubtful:
        fit.warnings.append(
            f"The p-value of Roy's root is only a lower bound for {listing(doubtful, 5)}, and may "
            "be far too small. Go by the other three tests."
        )
    columns = {name: [getattr(test, name) for test in tests] for name in MultivariateTest._fields}
    return TidyTable.of(term=terms, statistic=names, **columns).titled(
        "Type II multivariate tests", labels=("term", "statistic")
    )


def _error_whitener(fit: RegressionFit, responses: Sequence[str]) -> Array:
    """T, with T T' the inverse of the crossproducts of the residuals."""
    if fit.df_error < len(responses):
        raise DataError(
            f"--manova of {counted(len(responses), 'response')} needs as many degrees of freedom "
            f"for error, and has {fit.df_error:g}.\nUse more rows, or fewer responses or terms."
        )
    solution = fit.solution
    joint = solve(
        solution.moments, [*solution.x, *responses], [], solution.intercept, solution.singular
    )
    if dependent := [name for name, gone in zip(responses, joint.aliased[solution.p :]) if gone]:
        raise DataError(
            f"--manova has no tests, as the terms and other responses explain all of "
            f"{listing(dependent)}.\nTake that out of the responses."
        )
    digits = np.log10(joint.steps.pivots / joint.steps.rounding)[solution.p :].min()
    fit.warnings.extend(digits_warning(fit.group, float(digits), "the multivariate tests"))
    return joint.whitener[solution.p :, solution.p :]
