from typing import Any

from sscp_cli.cli import options as shared
from sscp_cli.cli.declare import REGRESSION, flag, names, together
from sscp_cli.cli.reporting import report


@shared.analysis(
    "mixed",
    names(
        "-f",
        "--formula",
        metavar="FORMULA",
        help="The model, with random effects as lme4 writes them: (1 | g), (1 + x | g), (x || g), "
        "(0 + x | g), (1 | a/b) or (1 | a:b). Several are compared.",
    ),
    flag("--ml", help="Fit by maximum likelihood, and not by REML, to compare fixed effects."),
    together(shared.reference, shared.alpha, shared.groups, shared.hypotheses),
    flag("--random-effects", section=shared.MORE, help="Add the predicted effects of each level."),
    together(shared.save, shared.plot, shared.chosen_coefficients),
    section=REGRESSION,
)
def command(**options: Any) -> None:
    """Fit a linear mixed model.

    Tests have Satterthwaite's degrees of freedom. --plot draws the random effects.

    Tables: coefficients, variance, fit; and where they apply random_correlations, effects, tests,
    estimates, lsmeans, differences, random_effects, likelihood_ratio.

    \b
    Examples:
      sscp mixed penguins.csv -f 'body_mass_g ~ flipper_length_mm + (1 | species)'
      sscp mixed penguins.csv -f 'body_mass_g ~ sex + (1 | species) + (1 | island)' --lsmeans sex
    """
    options["random_effects"] |= options["table"] == "random_effects"
    report("mixed", options)
