"""A frame and a recipe make a block: usable rows, with terms formed and levels coded."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Block, Coded, Sparse
from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.grouping import MANY_LEVELS, group_rows
from sscp_cli.core.keys import Key, KeyColumn, Keys, PackedLevels
from sscp_cli.design.folds import Folds, assign_folds, row_hashes
from sscp_cli.design.usable_rows import RowScreen, patterns_of
from sscp_cli.formats.frame import Frame, Matrix
from sscp_cli.kernels.columns import Columns
from sscp_cli.language.terms import Factor
from sscp_cli.table.limits import Limits
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import FOLD, PATTERN, GroupMeans, Recipe

# A matrix is transposed so many rows at a time, which stay in the processor's cache meanwhile.
TILE_ROWS = 128


class _Parts(NamedTuple):
    """A block whose levels are still labels. `slopes` are the numeric factors of class terms."""

    block: Block
    labels: dict[str, Coded]
    slopes: list[DD]

    def take(self, rows: Array) -> _Parts:
        return _Parts(
            self.block.take(rows),
            {name: Coded(codes[rows], levels) for name, (codes, levels) in self.labels.items()},
            [slope if slope.hi.ndim == 0 else slope[rows] for slope in self.slopes],
        )


@dataclass(frozen=True)
class Designer:
    """The maker of design matrices: it turns each frame into a block, by a recipe.

    `optional` variables were chosen by default, and one that is wholly empty is left out. One that
    `consumes` may overwrite the frame's values, to spare a copy.
    """

    recipe: Recipe
    options: ReadOptions
    limits: Limits = field(default_factory=Limits)
    extended: bool = False
    optional: frozenset[str] = frozenset()
    consumes: bool = False

    def design(self, frame: Frame) -> Block:
        recipe, screen = self.recipe, RowScreen(frame := self.with_levels(frame), self.options)
        parts, all_missing = self._screen(frame, screen)
        rows = np.flatnonzero(~screen.unusable) if screen.unusable.any() else None
        if rows is not None:
            parts = parts.take(rows)
        bad = {name: int(marks.sum()) for name, marks in frame.bad.items() if marks.any()}
        counts = Counts(frame.rows, len(parts.block), screen.weightless, screen.missing, bad)
        if recipe.folds:
            parts, folds = self._with_folds(parts)
            parts.labels[FOLD], counts = folds.folds, replace(counts, spread=folds.signature)
        block = self._with_groups(parts.block, [parts.labels[name] for name in recipe.keys])
        if recipe.class_terms:
            block = self._add_class_columns(block, parts.labels, parts.slopes)
        if recipe.absorb:
            from sscp_cli.core.levels import cross_levels

            absorbed = (cross_levels([parts.labels[n] for n in effect]) for effect in recipe.absorb)
            block = replace(block, absorbed=tuple(absorbed))
        self.limits.check_keys(block.keys, len(block.all_names))
        return replace(
            block, frame_rows=rows, row_counts=counts, all_missing=frozenset(all_missing)
        )

    def with_levels(self, frame: Frame) -> Frame:
        """The frame, once the computed columns of levels are among its labels."""
        for name in self.recipe.labelled:
            if name in self.recipe.computed and name not in frame.labels:
                from sscp_cli.design.evaluate import Evaluator

                evaluator = Evaluator(frame, self.options)
                frame.labels[name] = evaluator.levels(name, self.recipe.computed[name])
        return frame

    def _screen(self, frame: Frame, screen: RowScreen) -> tuple[_Parts, list[str]]:
        """Every row's values and labels, and the optional columns that are empty."""
        recipe = self.recipe
        computed = self._computed(frame, screen)
        names, values, all_missing = self._numeric(frame, screen, computed)
        slopes = [self._product(term.factors, screen, computed) for term in recipe.class_terms]
        features = self._features(frame)
        if features:
            screen.features(features)
        weight, freq = self.weights(screen)
        labels = {
            name: screen.labels(
                name, recipe.patterns and name not in (*recipe.by, *recipe.required)
            )
            for name in recipe.labelled
        }
        if recipe.patterns:
            labels[PATTERN] = patterns_of(screen.lacking, frame.rows)
            for part in (
                part for numbers in (values, *slopes) for part in (numbers.hi, numbers.lo)
            ):
                if part is not None:
                    np.copyto(part, 0.0, where=np.isnan(part))
        return _Parts(
            Block(tuple(names), values, features, weight, freq), labels, slopes
        ), all_missing

    def weights(self, screen: RowScreen) -> tuple[DD | None, Array | None]:
        """The weight and frequency of each row. A computed weight is a double, like a column."""
        name, values = self.recipe.weight, None
        if name in self.recipe.computed:
            from sscp_cli.design.evaluate import Evaluator

            tree = self.recipe.computed[name].numeric_tree
            computed = Evaluator(screen.frame, self.options).number(name, tree)
            values = screen.computed(name, computed, keep=False).hi.copy()
        elif name is not None:
            values = screen.number(name)
        return screen.weights(values, self.recipe.freq, self.extended)

    def _computed(self, frame: Frame, screen: RowScreen) -> dict[str, DD]:
        recipe, means = self.recipe, {}
        if not recipe.computed:
            return {}
        from sscp_cli.design.evaluate import Evaluator

        if recipe.means:
            means = means_by_row(recipe.means, [frame.labels[name] for name in recipe.means.by])
        evaluator = Evaluator(frame, self.options, means)
        trees = {n: recipe.computed[n].tree for n in recipe.numeric_factors if n in recipe.computed}
        return {
            name: screen.computed(
                name, evaluator.number(name, tree, self.extended), recipe.keeps_incomplete_rows
            )
            for name, tree in trees.items()
        }

    def _numeric(
        self, frame: Frame, screen: RowScreen, computed: dict[str, DD]
    ) -> tuple[list[str], DD, list[str]]:
        """The names and values of the dense columns, and the optional ones that are empty."""
        recipe = self.recipe
        names = [name for name in recipe.variables if name in frame.numbers]
        if self.consumes and frame.stacked and frame.stacked[0] == names and not recipe.terms:
            dense = frame.stacked[1]
        else:
            dense = under_ones(frame, names, len(recipe.numeric_terms))
        keep = recipe.keeps_incomplete_rows
        all_missing = screen.variables(names, dense[1 : 1 + len(names)], self.optional, keep)
        if all_missing and not keep:
            dense = np.delete(dense, [1 + names.index(name) for name in all_missing], axis=0)
            names = [name for name in names if name not in all_missing]
        values = DD(dense)
        for i, term in enumerate(recipe.numeric_terms, 1 + len(names)):
            values[i] = self._product(term.factors, screen, computed)
        return names + [term.label for term in recipe.numeric_terms], values, all_missing

    def _with_folds(self, parts: _Parts) -> tuple[_Parts, Folds]:
        block, recipe = parts.block, self.recipe
        plain = len(block.names) - len(recipe.numeric_terms)
        hashes = row_hashes(
            rows=len(block),
            names=block.names[:plain],
            columns=Columns.of(block.dense.hi[1 : 1 + plain]),
            sparse=block.sparse,
            labels={name: parts.labels[name] for name in recipe.structural},
            seed=recipe.seed,
        )
        folds = assign_folds(hashes, block.freq, recipe.folds)
        if folds.rows is None or folds.counts is None:
            return parts, folds
        parts = parts.take(folds.rows)
        assert parts.block.weight is not None
        weight = parts.block.weight / parts.block.counts * folds.counts
        weight = weight if self.extended and recipe.weight else DD(weight.hi)
        return parts._replace(block=replace(parts.block, weight=weight, freq=folds.counts)), folds

    def _with_groups(self, block: Block, parts: Sequence[Coded]) -> Block:
        if not parts:
            return block
        keys, codes = group_rows(row_keys(self.recipe.keys, parts))
        self.limits.check_keys(keys, len(block.names))
        return replace(block, codes=codes, keys=keys)

    def _features(self, frame: Frame) -> Sparse | None:
        recipe, found = self.recipe, frame.features
        if found is None:
            return None
        if recipe.features:
            return found.align([name for name in found.names if name not in recipe.set_aside])
        return found.align([name for name in recipe.variables if name not in frame.numbers])

    def _product(self, factors: Sequence[Factor], screen: RowScreen, computed: dict[str, DD]) -> DD:
        """The product of a term's numeric factors; the scalar 1 if it has none."""
        result: DD | None = None
        with np.errstate(all="ignore"):
            for factor in factors:
                if factor.column in self.recipe.classes:
                    continue
                keep = self.recipe.keeps_incomplete_rows
                base = computed.get(factor.column) or DD(
                    screen.number(factor.column, factor.function, keep)
                )
                if factor.function == "log":
                    base = DD(np.log(base.hi))
                elif factor.function == "sqrt":
                    base = base.sqrt() if self.extended else DD(np.sqrt(base.hi))
                for _ in range(factor.power):
                    if result is None:
                        result = base
                    else:
                        result = result * base if self.extended else DD(result.hi * base.hi)
        return result or DD(np.ones(()))

    def _add_class_columns(self, block: Block, labels: dict[str, Coded], slopes: list[DD]) -> Block:
        """Each class term puts one stored value in each row, in the column of that row's level."""
        recipe, rows = self.recipe, len(block)
        names: list[str] = []
        columns, indicators = [], set[str]()
        for term, slope in zip(recipe.class_terms, slopes):
            codes, keys = code_combinations(
                [_with_blank(labels[name]) for name in recipe.classes_in(term)]
            )
            self.limits.check(len(block.keys), len(block.all_names) + len(names) + len(keys))
            added = [recipe.checked_level_name(term, key) if all(key) else "" for key in keys]
            columns.append(codes + len(names))
            names += added
            if slope.hi.ndim == 0:
                indicators.update(filter(None, added))
        full = [slope.map(lambda part: np.broadcast_to(part, rows)) for slope in slopes]
        values = DD.join(full, lambda parts: np.stack(parts, axis=1).ravel())
        starts = np.arange(rows + 1) * len(columns)
        sparse = Sparse(tuple(names), starts, np.stack(columns, axis=1).ravel(), values)
        sparse = sparse.align([name for name in names if name])
        if block.sparse:
            sparse = block.sparse.beside(sparse)
        return replace(block, sparse=sparse, levels=frozenset(indicators))


def means_by_row(means: GroupMeans, keys: Sequence[Coded]) -> dict[str, DD]:
    """What each call of center() subtracts from rows with these keys; one value if none."""
    codes, groups = (
        code_combinations([*map(_with_blank, keys)]) if keys else (np.zeros((), np.intp), [()])
    )
    values = means.of(groups)
    return {call: values[codes, j].map(np.asarray) for j, call in enumerate(means.calls)}


def _with_blank(column: Coded) -> Coded:
    """With the level "" for a missing value, which only a pattern of missing values keeps."""
    if column.codes.min(initial=0) >= 0:
        return column
    return Coded(column.codes + 1, ["", *column.levels])


def row_keys(names: Sequence[str], parts: Sequence[Coded]) -> Keys:
    """Each row's key, from one or more coded columns with no missing value."""
    columns = (_key_column(name, *part) for name, part in zip(names, parts, strict=True))
    return Keys(tuple(columns), len(parts[0].codes))


def _key_column(name: str, codes: Array, levels: Sequence[str]) -> KeyColumn:
    """The key whose label in row i is `levels[codes[i]]`, with its levels packed if many."""
    if len(levels) < MANY_LEVELS:
        column = KeyColumn.of(name, [*levels])
    elif isinstance(levels, PackedLevels):
        return KeyColumn(name, codes, levels)
    else:
        from sscp_cli.core.levels import ArrayLevels  # which loads PyArrow

        packed, (places,) = ArrayLevels.unite([levels])
        column = KeyColumn(name, places, packed)
    return replace(column, codes=codes) if len(column.levels) == len(levels) else column.take(codes)


def code_combinations(parts: Sequence[Coded]) -> tuple[Array, list[Key]]:
    """Codes for the combinations of levels that occur, and those combinations in sorted order."""
    keys, codes = group_rows(row_keys([""] * len(parts), parts))
    order = keys.argsort()
    is_sorted = (order[1:] > order[:-1]).all()
    return (codes, [*keys]) if is_sorted else (np.argsort(order).take(codes), [*keys.take(order)])


def under_ones(frame: Frame, names: Sequence[str], spare: int) -> Array:
    """A row of ones, a row for each named column, and `spare` rows to be filled."""
    if not frame.matrices:
        return _of_columns([frame.numbers[name] for name in names], spare, frame.rows)
    dense = np.empty((1 + len(names) + spare, frame.rows))
    dense[0] = 1.0
    places = {name: place for place, name in enumerate(names, 1)}
    for matrix in frame.matrices:
        for first, stop in _runs(matrix, places):
            place = places[matrix.names[first]]
            _transpose(matrix.values[:, first:stop], dense[place : place + stop - first])
    for name in places.keys() - {name for matrix in frame.matrices for name in matrix.names}:
        dense[places[name]] = frame.numbers[name]
    return dense


def _runs(matrix: Matrix, places: dict[str, int]) -> Iterator[tuple[int, int]]:
    """The ranges of a matrix's columns that have places, and stay side by side there."""
    wanted = np.array([places.get(name, -1) for name in matrix.names])
    used = np.flatnonzero(wanted >= 0)
    breaks = np.flatnonzero((np.diff(used) != 1) | (np.diff(wanted[used]) != 1)) + 1
    return ((int(run[0]), int(run[-1]) + 1) for run in np.split(used, breaks) if len(run))


def _transpose(values: Array, target: Array) -> None:
    is_by_column = values.strides[0] == values.itemsize
    step = max(len(values), 1) if is_by_column or values.shape[1] < 8 else TILE_ROWS
    for start in range(0, len(values), step):
        target[:, start : start + step] = values[start : start + step].T


def _of_columns(columns: list[Array], spare: int, rows: int) -> Array:
    if rows <= 4096 and all(c.dtype == np.float64 and c.flags.c_contiguous for c in columns):
        # NumPy gives up the GIL for each column, and a short one is copied sooner than it returns.
        ones = np.ones(rows).data
        joined = bytearray().join([ones, *(column.data for column in columns), *[ones] * spare])
        return np.frombuffer(joined).reshape(1 + len(columns) + spare, rows)
    dense = np.empty((1 + len(columns) + spare, rows))
    dense[0] = 1.0
    if columns:
        np.stack(columns, out=dense[1 : 1 + len(columns)])
    return dense
