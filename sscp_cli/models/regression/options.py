"""The options of a regression, and which of them go together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Names
from sscp_cli.models.inference import check_alpha
from sscp_cli.models.regression.linear_forms import CoefficientNames
from sscp_cli.models.term_options import TermOptions


@dataclass(frozen=True)
class RegOptions:
    """The options of a regression."""

    intercept: bool = True
    alpha: float = 0.05
    singular: float | None = None
    center: bool = False
    standardize: bool = False
    select: str | None = None
    criterion: str | None = None
    entry: float | None = None
    stay: float | None = None
    test: Sequence[str] = ()
    stb: bool = False
    ss: bool = False
    covb: bool = False
    collin: bool = False
    manova: bool = False
    include: Names = None
    estimate: Sequence[str] = ()
    # All the terms that any of the models could have had, which --estimate takes for terms.
    candidates: Sequence[CoefficientNames] = ()
    lsmeans: Sequence[str] = ()
    endog: Names = None
    instruments: Names = None
    fixed_effects: bool = False
    cluster: Names = None
    cluster_type: str = "cr1"
    term_options: TermOptions = field(default_factory=TermOptions)

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if (self.center or self.standardize) and not self.intercept:
            raise UsageError(
                "--center and --standardize need the intercept.\nLeave out --no-intercept."
            )
        if self.cluster_type != "cr1" and not self.cluster:
            raise UsageError("--cluster-type corrects clustered errors.\nAdd --cluster.")
        if not self.select and (self.criterion, self.entry, self.stay) != (None, None, None):
            raise UsageError("--criterion, --entry and --stay steer a selection.\nAdd --select.")
        if self.manova and self.select:
            raise UsageError(
                "--manova needs the same terms for every response, so it cannot go with --select.\n"
                "Name the terms with -x."
            )
        if (self.select, self.criterion) == ("subsets", "p"):
            raise UsageError("--select subsets has no p-values.\nUse --criterion cp, aic or sbc.")

    def check_instruments(self, cv: bool) -> None:
        if bool(self.endog) != bool(self.instruments):
            raise UsageError("--endog and --instruments go together.\nGive both.")
        others = {"--select": self.select, "--ss": self.ss, "--collin": self.collin, "--cv": cv}
        others["--manova"] = self.manova
        others[f"--cluster-type {self.cluster_type}"] = self.cluster_type != "cr1"
        for flag in (flag for flag, given in others.items() if given and self.endog):
            raise UsageError(
                f"{flag} is for least squares, and cannot go with --endog.\nLeave it out."
            )
