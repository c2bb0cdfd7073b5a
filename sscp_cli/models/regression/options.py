"""The options of a regression, and the kind of standard errors that they choose."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sscp_cli.language.names import Names
from sscp_cli.models.inference import check_alpha
from sscp_cli.models.regression.linear import require_response
from sscp_cli.plan.options import ModelOptions, NamesOrValues

if TYPE_CHECKING:
    from sscp_cli.models.covariance.estimator import Estimator


@dataclass(kw_only=True, init=False, eq=False, repr=False)
class InferenceOptions(ModelOptions):
    """The options of a model whose coefficients are tested and combined."""

    alpha: float = 0.05
    test: Names = None
    estimate: Names = None
    lsmeans: Names = None
    # Hypotheses are read under these, but only reg takes them.
    center: bool = field(default=False, init=False)
    standardize: bool = field(default=False, init=False)
    include: Names = field(default=None, init=False)
    endog: Names = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_alpha(self.alpha)


@dataclass(kw_only=True, eq=False, repr=False)
class RegOptions(InferenceOptions):
    """The options of `reg`."""

    TERM_OPTIONS = ("include", "endog", "instruments")
    KEY_OPTIONS = ("cluster", "hac")

    singular: float | None = None
    center: bool = False
    standardize: bool = False
    select: str | None = None
    criterion: str | None = None
    entry: float | None = None
    stay: float | None = None
    include: Names = None
    stb: bool = False
    ss: bool = False
    covb: bool = False
    collin: bool = False
    chow: bool = False
    fama_macbeth: bool = False
    manova: bool = False
    robust: str | None = None
    cluster: NamesOrValues = None
    cluster_type: str = "cr1"
    hac: NamesOrValues = None
    lags: int | None = None
    endog: Names = None
    instruments: Names = None
    fixed_effects: bool = False
    data: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_response(self)

    def estimator(self) -> Estimator | None:
        """The estimator of the covariance, or None for the classical one."""
        if self.robust:
            from sscp_cli.models.covariance.robust import Robust

            return Robust(correction=self.robust)
        if self.hac:
            from sscp_cli.models.covariance.hac import NeweyWest

            return NeweyWest(keys=self.hac, lags=self.lags)
        if not self.cluster:
            return None
        if self.cluster_type == "cr1":
            from sscp_cli.models.covariance.clustered import Clustered

            return Clustered(keys=self.cluster)
        from sscp_cli.models.covariance.cluster_leverage import LeverageCorrected

        return LeverageCorrected(keys=self.cluster, correction=self.cluster_type)

    @property
    def visits_rows(self) -> bool:
        return self.estimator() is not None

    @property
    def rereads(self) -> bool:
        return self.visits_rows and self.data is None
