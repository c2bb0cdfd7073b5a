"""What an estimator of the covariance declares, and the scores that it is given in return.

A row's score is f w e z: its frequency, weight and residual, times z = [1, x - mean]. Every sum of
scores here is whitened, so that X'WX is I and the covariance is its meat alone.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, listing
from sscp_cli.core.keys import KeyColumn
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import Names
from sscp_cli.models.covariance.shares import ClusterShares
from sscp_cli.models.regression.fit import Covariance, RegressionFit

# The most numbers that the crossproducts of all the values of a key may take.
MOST_CROSSPRODUCTS = 100_000_000
# The clustered covariance that needs none of those.
CR1 = Remedy("--cluster-type", "cr1")


@dataclass(frozen=True)
class KeyScores:
    """For each of two or more values of a key, the sum of its rows' scores."""

    sums: Array
    # For an estimator that `is_ordered`, those values, and if it asks, their rows' X'WX.
    key: KeyColumn | None = None
    crossproducts: Array | None = None
    # For one that `needs_shares`, and not by two keys at once.
    shares: ClusterShares | None = None


class Scores(NamedTuple):
    """What one fit's scores add up to, whether from rows, pseudo-observations or fourth moments."""

    # For an estimator without keys: the sum of each row's score times its transpose.
    products: Array = np.zeros((0, 0))
    # With those, each coefficient's effective number of rows, and whether they were gone through.
    effective_rows: Array = np.zeros(0)
    has_rows: bool = False
    # For one with keys: the sums by each key and, after two, by both at once.
    by_key: Sequence[KeyScores] = ()
    # For each absorbed effect, whether each of its levels lies within one value of some key.
    nested: tuple[bool, ...] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A kind of standard error. It says which sums of scores it needs, and makes a meat of them."""

    # The option that asks for it, which messages name.
    flag: ClassVar[str]
    # What messages call one value of its key.
    noun: ClassVar[str] = "period"
    # Whether sums by a key come in the key's order, as time needs. They are quicker in none.
    is_ordered: ClassVar[bool] = True
    needs_crossproducts: ClassVar[bool] = False
    # Whether it asks for the share of each value of a key in the variance of each estimate.
    needs_shares: ClassVar[bool] = False
    # Whether `covariance` can be given a batch of groups. Only an estimator without keys can.
    takes_batches: ClassVar[bool] = False

    # The columns or expressions by whose values scores are summed. Without any, rows stand alone.
    keys: Names = None
    # The word that chooses among its corrections for small samples, such as "hc1".
    correction: str = ""

    @property
    def leverage_power(self) -> int:
        """The power of 1 less its leverage by which a lone row's squared score is divided."""
        return 0

    def check_keys(self, crossings: Sequence[Sequence[str]], typed: Sequence[str]) -> None:
        """Refuse keys that it cannot take. Each of the `crossings` is the columns of one key."""
        if sum(map(len, crossings)) > 1:
            raise UsageError(f"{self.flag} takes one column, not {listing(typed)}.\nName one.")

    @abstractmethod
    def covariance(self, fit: RegressionFit, scores: Scores) -> Covariance:
        """The covariance of this fit, with its name, its degrees of freedom and any warnings."""


def root_of(meat: Array) -> Array:
    """M, such that M M' is a symmetric matrix without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(np.nan_to_num(meat))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :])


def root_of_sums(sums: Array) -> Array:
    """M, such that M M' is the sum of each row times its transpose."""
    return np.asarray(np.linalg.qr(sums, mode="r")).T
