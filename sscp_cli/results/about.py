"""The head of a result: what was analysed, on which rows, and how."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from sscp_cli.results.event_path import EventPath


@dataclass
class About:
    """What a reader must know of an analysis that its tables do not say.

    An analysis fills in what it knows of its model, and `analyse` what is known of the rows.
    """

    # Such as "Principal components". Without it, a report opens with its first table.
    title: str = ""
    # Sentences of the analysis's own, which close the head.
    remarks: tuple[str, ...] = ()

    responses: tuple[str, ...] = ()
    # The predictors, and whether a selection chose them.
    terms: tuple[str, ...] = ()
    selected: bool = False
    # The variables that are held constant.
    controls: tuple[str, ...] = ()
    intercept: bool = True
    # The levels that have no coefficient.
    references: tuple[str, ...] = ()
    endogenous: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    clusters: tuple[str, ...] = ()
    alpha: float = 0.05
    # "centred" or "standardized", if the estimates are for predictors so changed.
    scaling: str = ""
    # For each (response, term), what to multiply its estimate by to standardize it.
    standardizers: dict[tuple[str, str], float] = field(default_factory=dict)
    # For each coefficient of a product, its factors in no order: the same for a*b and b*a.
    products: dict[str, Hashable] = field(default_factory=dict)
    # The terms that an event study shows.
    event_paths: tuple[EventPath, ...] = ()
    # Each principal component's share of the variance, whether it was kept or not.
    variance_shares: tuple[float, ...] = ()

    # The rows that were used, and those that were not, over the whole table.
    rows: float = float("nan")
    dropped: int = 0
    # Whether the rows are some groups of a saved table, all of whose `dropped` rows are counted.
    is_partial: bool = False
    where: str = ""
    # If the groups are windows along the last BY variable, their span, such as "30 days".
    window: str = ""
    weight: str = ""
    freq: str = ""
    # The number of levels of each absorbed effect, and the rows left out for being alone in one.
    absorbed: dict[str, int] = field(default_factory=dict)
    singletons: int = 0
    # The BY variables, if the means of their groups were absorbed.
    within: tuple[str, ...] = ()
    # For cross-validation, the number of folds, and the BY variables if their groups are the folds.
    folds: int = 0
    fold_groups: tuple[str, ...] = ()
