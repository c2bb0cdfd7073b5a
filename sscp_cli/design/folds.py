"""Folds from a row's content, so that order, threads and sharding do not move a unique row."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Coded, Sparse
from sscp_cli.core.dd import Array
from sscp_cli.kernels.columns import Columns
from sscp_cli.kernels.hashes import hash_columns, hashed, mix


def _salts(texts: Sequence[str]) -> Array:
    digests = (
        hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest() for text in texts
    )
    return np.asarray(np.frombuffer(b"".join(digests), "<u8") | np.uint64(1))


class Folds(NamedTuple):
    """The fold of each row of a block.

    A row with a frequency is dealt out over several folds. Then `rows` says which row each share
    comes from, and `counts` its frequency. `signature` is a sum that tells two ways of dealing
    the same rows apart; it is zero if no row left the fold that its hash gives it.
    """

    folds: Coded
    rows: Array | None = None
    counts: Array | None = None
    signature: int = 0
    has_repeats: bool = False


def row_hashes(
    rows: int,
    names: Sequence[str],
    columns: Columns,
    sparse: Sparse | None,
    labels: Mapping[str, Coded],
    seed: int,
) -> Array:
    """A hash of each row's named dense columns, its sparse ones and its labels."""
    total = hash_columns(columns, _salts(names), rows)
    if sparse:
        each = hashed(sparse.values.hi, _salts(sparse.names)[sparse.columns])
        np.add.at(total, sparse.row_of_each(), each)
    for name, (codes, levels) in labels.items():
        total += _salts([f"{name}={level}" for level in (*levels, "")])[codes]
    return mix(total + _salts([f"seed {seed}"]))


def assign_folds(hashes: Array, freq: Array | None, count: int) -> Folds:
    """A unique row goes where its hash says, and each repeat of a row to a fold drawn at random.

    Dealing repeats out evenly would make every fold a copy of the rest, and flatter any model.
    """
    names = [str(i + 1) for i in range(count)]
    home = (hashes % np.uint64(count)).astype(np.intp)
    ordered = np.sort(hashes)
    if (ordered[1:] != ordered[:-1]).all() and (freq is None or (freq == 1).all()):
        return Folds(Coded(home, names))
    _, kinds = np.unique(hashes, return_inverse=True)
    repeated = np.bincount(kinds, freq)[kinds] > 1
    # Seeded by the whole block, so that the same rows always fall the same way.
    random = np.random.default_rng(int(hashes.sum()))
    folds, sizes = np.where(repeated, random.integers(count, size=len(home)), home), np.ones(1)
    rows = counts = None
    if freq is not None:
        shares = random.multinomial(
            np.minimum(freq, 2.0**62).astype(np.int64), np.full(count, 1 / count)
        )
        shares[~repeated] = np.eye(count, dtype=np.int64)[home[~repeated]]
        rows, folds = np.nonzero(shares)
        sizes = counts = shares[rows, folds].astype(np.float64)
        hashes, home = hashes[rows], home[rows]
    moves = ((folds - home) % count).astype(np.uint64) * (sizes % 2**32).astype(np.uint64)
    signature = int((moves * (hashes >> np.uint64(44))).sum() % np.uint64(1 << 40))
    return Folds(
        folds=Coded(folds, names), rows=rows, counts=counts, signature=signature, has_repeats=True
    )
