"""`--precision auto`: extended where it is nearly free, or where a first sample asks for it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.keys import Keys
from sscp_cli.design.matrix import Designer
from sscp_cli.formats.frame import Frame
from sscp_cli.table.recipe import Recipe

SMALL_CELLS = 400_000
SMALL_PRODUCTS = 1e8
SMALL_RESULT = 1e6
SAMPLE_ROWS, SAMPLE_COLUMNS = 4096, 256
# Past this variance inflation, double keeps fewer than about 12 digits.
WORST_INFLATION = 1e3
# Absorbed effects often explain most of a variable, and extended costs more beside them.
WORST_ABSORBED = 1e6
# The spread within levels is judged only on this many degrees of freedom or more.
FEWEST_WITHIN = 32


def needs_extended(frames: Iterable[Frame], designer: Designer) -> bool:
    """Whether the data are small, or their first rows ill-conditioned.

    It takes from `frames` only as far as it must.
    """
    blocks: list[Block] = []
    rows, sampled, cells, names = 0, 0, 0, set[str]()
    keys: Keys | None = None
    for frame in frames:
        block = designer.design(frame.shared())
        rows += frame.rows
        cells += frame.rows * len(block.dense.hi) + (
            len(block.sparse.columns) if block.sparse else 0
        )
        names.update(block.all_names)
        keys = block.keys if keys is None else keys.union(block.keys)[0]
        if sampled < SAMPLE_ROWS and len(block):
            sampled += len(block)
            blocks.append(_corner(block))
        products = rows * len(block.dense.hi) ** 2
        if (
            cells > SMALL_CELLS
            or products > SMALL_PRODUCTS
            or len(keys) * len(names) ** 2 > SMALL_RESULT
        ):
            alike = [block for block in blocks if block.names == blocks[0].names]
            if not alike:
                return False
            sample = Block.concat(alike) if alike[1:] else alike[0]
            return (
                _is_ill_conditioned(sample)
                or _slopes_are_ill_conditioned(sample, designer.recipe)
                or _follows_an_effect(max(alike, key=len), designer.recipe)
            )
    return True


def _corner(block: Block) -> Block:
    """The first rows of the first dense columns, as one group."""
    names, dense = block.names[:SAMPLE_COLUMNS], block.dense[: 1 + SAMPLE_COLUMNS]
    corner = replace(block, names=names, dense=dense, codes=None, keys=Keys.none())
    return corner.take(np.arange(min(len(block), SAMPLE_ROWS)))


def _is_ill_conditioned(block: Block) -> bool:
    values = block.dense.hi[1 : 1 + len(block) // 4 + 8]
    with np.errstate(all="ignore"):
        varies = (values != values[:, :1]).any(axis=1)
        if 2 * varies.sum() < len(values):
            return True
        centred = values[varies] - values[varies].mean(axis=1, keepdims=True)
        centred /= np.abs(centred).max(axis=1, keepdims=True, initial=0.0)
        if _follows_a_class(centred, block):
            return True
        return _inflation(centred * np.sqrt(block.weights)) > WORST_INFLATION


def _slopes(block: Block, recipe: Recipe) -> Iterator[Array]:
    """For each term that has a slope for every level of a class, its value in each row."""
    if not (sparse := block.sparse) or not block.levels:
        return
    owners = np.array([recipe.owner_of(name) for name in sparse.names])
    rows = sparse.row_of_each()
    for owner in np.unique(owners[[name not in block.levels for name in sparse.names]]):
        in_term = (owners == owner)[sparse.columns]
        yield np.bincount(rows[in_term], sparse.values.hi[in_term], len(block))


def _slopes_are_ill_conditioned(block: Block, recipe: Recipe) -> bool:
    """A level's slope repeats its indicator, or a lower power, when the mean dwarfs the spread."""
    distinct = {slope.tobytes(): slope for slope in _slopes(block, recipe) if slope.any()}
    if not distinct:
        return False
    values = np.vstack([np.ones(len(block)), *distinct.values()])
    with np.errstate(all="ignore"):
        return _inflation(values / np.abs(values).max(axis=1, keepdims=True)) > WORST_INFLATION


def _follows_an_effect(block: Block, recipe: Recipe) -> bool:
    """Whether an absorbed effect leaves a little of some column, but only a little."""
    if not block.absorbed:
        return False
    with np.errstate(all="ignore"):
        dense = block.dense.hi[1:]
        values = np.vstack([dense - dense.mean(axis=1, keepdims=True), *_slopes(block, recipe)])
        for codes, _ in block.absorbed:
            _, firsts, places = np.unique(codes, return_index=True, return_inverse=True)
            if (df := len(block) - len(firsts)) >= FEWEST_WITHIN:
                within = ((values - values[:, firsts[places]]) ** 2).sum(axis=1) / (2 * df)
                if ((within > 0) & (WORST_ABSORBED * within < (values**2).mean(axis=1))).any():
                    return True
    return False


def _follows_a_class(centred: Array, block: Block) -> bool:
    """Whether the levels of some class all but determine one of these columns."""
    if not (block.sparse and block.levels):
        return False
    effects = np.diff(block.sparse.starts).min()
    for back in range(1, effects + 1):  # each effect stores one value, at the end of each row
        codes = block.sparse.columns[block.sparse.starts[1:] - back]
        sizes = np.maximum(np.bincount(codes), 1)
        for values in centred:
            within = values - (np.bincount(codes, values) / sizes)[codes]
            if values @ values > WORST_INFLATION * (within @ within):
                return True
    return False


def _inflation(centred: Array) -> float:
    gram = centred @ centred.T
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError:
        return np.inf
    return float(((inverse * inverse).sum(axis=0) * np.diagonal(gram)).max(initial=0.0))
