"""A least-squares fit as the equation that --save writes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sscp_cli.core.eliminate import PANEL
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import make_equation, padded, with_intervals


def equation_of(fit: RegressionFit) -> Equation:
    """The fit as an equation that scores new rows, with intervals where they can be found."""
    names = [*fit.solution.x, fit.response]
    plain = make_equation(fit.group, fit.terms, names, fit.path, column=0, rmse=np.sqrt(fit.mse))
    dependent = fit.solution.aliased.any() or any(term.zeros for term in fit.terms)
    if fixed := fit.group.fixed_effects:
        if dependent or any(term.references for term in fit.terms):
            plain = fixed.with_checks(plain, fit.space.constraints(plain.names, True))
    elif dependent:
        fit.group.set_apart(len(plain.names) > PANEL)  # too wide to be solved in a batch
        plain = replace(plain, aliases=fit.space.constraints(plain.names))
    if fixed or (fit.group.members and fit.meat_root is not None):
        return plain  # nothing is known of the variance of the effects or the groups' means
    if fit.covariance.df_of_test:
        return plain  # each prediction would need degrees of freedom of its own
    return with_intervals(plain, fit.group, fit.centred_root, fit.df_inference)


def equation_with_leverage(fit: RegressionFit) -> Equation:
    """`equation_of`, with what gives a row's leverage, unless it has effects or instruments."""
    plain = equation_of(fit)
    if fit.group.fixed_effects or fit.has_instruments:
        return plain
    root_gives_it = (
        plain.root is not None and fit.meat_root is None and fit.group.common(fit.mse > 0)
    )
    hat = None if root_gives_it else padded(fit.whitener, len(plain.names) + 1, axis=-2)
    return replace(plain, intercepts=fit.parameters - fit.solution.rank, hat=hat)
