"""Helpers for the tests of `--cache`."""

import os
import tempfile
import warnings
from unittest import mock

import numpy as np
from support import assert_same_bits, close, level_sums

import sscp_cli
from sscp_cli.engine.scan import Scan


def files_read(data, cache="sums", **options):
    """The inputs that a build with the cache has to sum."""
    names, each_input = [], Scan.each_input

    def watched(scan, indexes, *rest):
        names.extend(scan.dataset.inputs[index].name for index in indexes)
        return each_input(scan, indexes, *rest)

    with mock.patch.object(Scan, "each_input", watched):
        built(data, cache=cache, **options)
    return names


def built(data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = sscp_cli.build(data, **options)
    ours = [own for own in caught if issubclass(own.category, sscp_cli.SscpWarning)]
    return table, [(own.category, str(own.message)) for own in ours]


def assert_like_plain(data, cache="sums", **options):
    """The cache as it stands, an empty one and a full one all give what a plain build does."""
    plain, said = built(data, **options)
    table, messages = built(data, cache=cache, **options)
    assert (messages, table.ledger, table.recipe) == (said, plain.ledger, plain.recipe)
    assert (table.names, [*table.groups]) == (plain.names, [*plain.groups])
    assert (table.extended, level_sums(table).keys()) == (plain.extended, level_sums(plain).keys())
    for field in ("n", "weight", "mean", "csscp"):
        close(getattr(table.sums.moments, field), getattr(plain.sums.moments, field), 1e-11, 1e-9)
    for key, sums in level_sums(table).items():
        for ours, theirs in zip(
            effect_arrays(sums), effect_arrays(level_sums(plain)[key]), strict=True
        ):
            close(ours, theirs, 1e-11, 1e-9)
        assert [own.levels for own in sums.effects] == [
            o.levels for o in level_sums(plain)[key].effects
        ]
    with tempfile.TemporaryDirectory() as empty:
        for folder, threads in ((os.path.join(empty, "new"), 1), (cache, 3)):
            other, messages = built(data, cache=folder, threads=threads, **options)
            assert_same_bits(other, table)
            assert (messages, other.ledger) == (said, plain.ledger)
            for key, sums in level_sums(table).items():
                assert all(map(np.array_equal, *map(effect_arrays, (sums, level_sums(other)[key]))))
    return table


def effect_arrays(effects):
    """The level sums about zero, and the pairs."""
    shift = np.append([0, 0], effects.shift)
    sums = [own + own[:, 1:2] * shift for _, own in effects.effects]
    return sums + [part for own in effects.pairs.values() for part in (*own[:3], own.weights)]
