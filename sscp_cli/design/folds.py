"""Folds from a row's content, so that order, threads and sharding do not move a unique row."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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


def row_hashes(block: Block, labels: Mapping[str, Coded], plain: int, seed: int) -> Array:
    """From the first `plain` dense columns, the sparse ones and the labels."""
    total = np.zeros(len(block), dtype=np.uint64)
    for values, salt in zip(block.dense.hi[1 : 1 + plain], _salts(block.names[:plain])):
        total += _hashed(values, salt)
    if sparse := block.sparse:
        each = _hashed(sparse.values.hi, _salts(sparse.names)[sparse.columns])
        np.add.at(total, sparse.row_of_each(), each)
    for name, (codes, levels) in labels.items():
        total += _salts([f"{name}={level}" for level in levels])[codes]
    return _mix(total + _salts([f"seed {seed}"]))


def assign_folds(hashes: Array, freq: Array | None, count: int) -> Folds:
    """A unique row goes where its hash says. The repeats of a row are dealt out in turn."""
    names = [str(i + 1) for i in range(count)]
    home = (hashes % np.uint64(count)).astype(np.intp)
    ordered = np.sort(hashes)
    if (ordered[1:] != ordered[:-1]).all() and (freq is None or (freq == 1).all()):
        return Folds(Coded(home, names))
    sizes = np.ones(len(hashes)) if freq is None else freq
    steps = _steps(hashes, sizes, count)
    rows = counts = None
    if freq is not None:
        shares = np.minimum(freq, count).astype(np.intp)
        rows = np.repeat(np.arange(len(freq)), shares)
        turn = np.arange(len(rows)) - np.repeat(np.cumsum(shares) - shares, shares)
        sizes = counts = freq[rows] // count + (turn < freq[rows] % count)
        hashes, home, steps = hashes[rows], home[rows], steps[rows] + turn
    moves = (steps % count).astype(np.uint64) * (sizes % 2**32).astype(np.uint64)
    signature = int((moves * (hashes >> np.uint64(44))).sum() % np.uint64(1 << 40))
    return Folds(Coded((home + steps) % count, names), rows, counts, signature)


def _steps(hashes: Array, sizes: Array, count: int) -> Array:
    """How many folds on from its own each row starts: one for each equal row before it.

    Repeated rows also start at a place that depends on the whole block, or many small files would
    all fill the same few folds.
    """
    order = np.argsort(hashes, kind="stable")
    ordered, before = hashes[order], np.cumsum(sizes[order] % count) - sizes[order] % count
    first = np.append(True, ordered[1:] != ordered[:-1])
    run = np.cumsum(first) - 1
    repeated = np.bincount(run, sizes[order])[run] > 1
    offset = int(_mix(hashes.sum(keepdims=True))[0] % np.uint64(count))
    steps = np.empty(len(hashes), dtype=np.intp)
    steps[order] = (before - before[first][run]) % count + offset * repeated
    return steps
