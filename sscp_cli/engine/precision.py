"""`--precision auto`: extended where it is nearly free, or where a first sample asks for it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.design.matrix import Designer
from sscp_cli.formats.frame import Frame

SMALL_CELLS = 400_000
SMALL_PRODUCTS = 1e8
SMALL_RESULT = 1e6
SAMPLE_ROWS, SAMPLE_COLUMNS = 4096, 256
# Past this variance inflation, double keeps fewer than about 12 digits.
WORST_INFLATION = 1e3


def needs_extended(frames: Iterable[Frame], designer: Designer) -> bool:
    """Takes from `frames` only as far as it must."""
    blocks: list[Block] = []
    rows, sampled, cells, names, keys = 0, 0, 0, set[str](), set[object]()
    for frame in frames:
        block = designer.design(frame.shared())
        rows += frame.rows
        cells += frame.rows * len(block.dense.hi) + (
            len(block.sparse.columns) if block.sparse else 0
        )
        names.update(block.all_names)
        keys.update(block.keys)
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
            return bool(alike) and _is_ill_conditioned(
                Block.concat(alike) if alike[1:] else alike[0]
            )
    return True


def _corner(block: Block) -> Block:
    """The first rows of the first dense columns."""
    names, dense = block.names[:SAMPLE_COLUMNS], block.dense[: 1 + SAMPLE_COLUMNS]
    return replace(block, names=names, dense=dense).take(np.arange(min(len(block), SAMPLE_ROWS)))


def _is_ill_conditioned(block: Block) -> bool:
    values = block.dense.hi[1 : 1 + len(block) // 4 + 8]
    with np.errstate(all="ignore"):
        # A slope for each level repeats that level's indicator when the mean dwarfs the spread.
        if block.sparse and block.levels:
            sloped = np.array([name not in block.levels for name in block.sparse.names])
            slopes = block.sparse.values.hi[sloped[block.sparse.columns]]
            if len(slopes) and slopes.mean() ** 2 > WORST_INFLATION * slopes.var():
                return True
        varies = (values != values[:, :1]).any(axis=1)
        if 2 * varies.sum() < len(values):
            return True
        centred = values[varies] - values[varies].mean(axis=1, keepdims=True)
        centred /= np.abs(centred).max(axis=1, keepdims=True, initial=0.0)
        if _follows_a_class(centred, block):
            return True
        return _inflation(centred * np.sqrt(block.weights)) > WORST_INFLATION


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
