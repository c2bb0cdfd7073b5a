"""Folds from a row's content, so that order, threads and sharding change nothing."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.results import Coded


def _mix(bits: Array) -> Array:
    """The SplitMix64 finaliser, which keeps zero at zero."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def _salts(texts: Sequence[str]) -> Array:
    digests = (
        hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest() for text in texts
    )
    return np.asarray(np.frombuffer(b"".join(digests), "<u8") | np.uint64(1))


def _hashed(values: Array, salt: Array) -> Array:
    # A zero adds nothing, so a row falls in the same fold whether it is stored dense or sparse.
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    return _mix(_mix(bits) * salt)


def assign_folds(
    block: Block, labels: Mapping[str, Coded], plain: int, folds: int, seed: int
) -> Coded:
    """From the first `plain` dense columns, the sparse ones and the labels."""
    total = np.zeros(len(block), dtype=np.uint64)
    for values, salt in zip(block.dense.hi[1 : 1 + plain], _salts(block.names[:plain])):
        total += _hashed(values, salt)
    if sparse := block.sparse:
        each = _hashed(sparse.values.hi, _salts(sparse.names)[sparse.columns])
        np.add.at(total, sparse.row_of_each(), each)
    for name, (codes, levels) in labels.items():
        total += _salts([f"{name}={level}" for level in levels])[codes]
    fold = _mix(total + _salts([f"seed {seed}"])) % np.uint64(folds)
    return Coded(fold.astype(np.intp), [str(i + 1) for i in range(folds)])
