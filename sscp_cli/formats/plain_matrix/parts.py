"""The parts of a printed matrix: its header, its labels, its square of cells and its statistics."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from sscp_cli.formats.plain_matrix.cells import (
    MARGIN,
    NUMBERED,
    Grid,
    counts_up,
    has_values,
    position,
    statistic,
)
from sscp_cli.formats.plain_matrix.layout import PrintedBlock, blocks_of
from sscp_cli.table.rectangle import unescaped

_MEAN_AND_SD = re.compile(r"(m|mean) ?(\(sd\)|\u00b1 ?sd)", re.IGNORECASE)
_COUNT = re.compile(r"[2-9]|[1-9][0-9]+|[1-9][0-9]{0,2}(,[0-9]{3})+")


@dataclass
class PlainMatrix:
    """The cells of a matrix, apart from its `header` and row `labels`. Either may be empty.

    `statistics` has the cells of each row or column of MEAN, STD or N, and `counts` any numbers of
    observations that were printed elsewhere. `unused` names the other rows and columns.
    `kind` is "corr" or "cov" if the layout tells.
    """

    header: list[str]
    labels: list[str]
    rows: Grid
    statistics: list[tuple[str, list[str]]] = field(default_factory=list)
    counts: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)
    kind: str | None = None

    @classmethod
    def of(cls, grid: Grid) -> PlainMatrix:
        first, *later = blocks_of(grid)
        if not first.is_labelled:
            matrix = cls(first.header, [], [*filter(has_values, first.rows)])
            if len(matrix.header) > len(matrix.rows):
                matrix._take_statistic_columns()
            return matrix
        matrix = cls._of_block(first)
        for block in later:
            matrix._join(cls._of_block(block))
        matrix._split_means_and_deviations()
        matrix._drop_headings()
        matrix._take_statistic_rows()
        matrix._order_rows()
        matrix._take_statistic_columns()
        matrix._complete_triangle()
        return matrix

    @classmethod
    def _of_block(cls, block: PrintedBlock) -> PlainMatrix:
        """Rows with no label hold what is printed under each cell: a count, p-value or interval."""
        labelled = [row for row in block.rows if row[0]]
        labels, header = [unescaped(row[0]) for row in labelled], [*map(unescaped, block.header)]
        if header and _is_corner(header[0], labels):
            header = header[1:]
        matrix = cls(header, labels, [row[1:] for row in labelled])
        below = [cell for row in block.rows if not row[0] for cell in row if cell]
        matrix.counts = [*filter(_COUNT.fullmatch, below)]
        return matrix

    def _join(self, block: PlainMatrix) -> None:
        """Add the further columns of a matrix that was too wide for its page."""
        width, rows = len(self.header), dict(zip(block.labels, block.rows))
        for label, row in zip(self.labels, self.rows):
            if label in rows:
                row[width:] = [""] * (width - len(row)) + [*filter(None, row[width:])]
                row += rows.pop(label)
        self.labels += rows
        self.rows += [[""] * width + row for row in rows.values()]
        self.header += block.header
        self.counts += block.counts

    @property
    def is_numbered(self) -> bool:
        """Whether numbers head the columns. An upper triangle's may start from 2."""
        numbers = [name for name in self.header if position(name) is not None]
        return counts_up(numbers, (0, 1, 2)) or numbers == ["1"]

    @property
    def repeats_names(self) -> bool:
        """Whether the row labels are the column names, or are numbered as the columns are."""
        labels = {label.casefold() for label in self.labels}
        names = {name.casefold() for name in self.header}
        if len(names) < 2 or len(labels) < len(self.labels) or len(labels) > len(names) + MARGIN:
            return False
        is_numbered = self.is_numbered and len(labels) >= len(names)
        return labels >= names or (is_numbered and all(map(NUMBERED.match, self.labels)))

    def _split_means_and_deviations(self) -> None:
        """Make two columns of one that is headed "M (SD)"."""
        for j, name in enumerate(self.header):
            if _MEAN_AND_SD.fullmatch(name):
                self.header[j : j + 1] = ["Mean", "SD"]
                for row in self.rows:
                    parts = re.split(r"\s*[(\u00b1]\s*", "".join(row[j : j + 1]).rstrip(")"))
                    row[j : j + 1] = [*parts, ""][:2]

    def _names_a_variable(self, label: str) -> bool:
        return bool(NUMBERED.match(label)) or label.casefold() in map(str.casefold, self.header)

    def _drop_headings(self) -> None:
        """Drop the rows of words alone, unless they may be a triangle's empty first or last row."""
        can_tell = any(map(self._names_a_variable, self.labels))
        for i, (label, row) in reversed([*enumerate(zip(self.labels, self.rows))]):
            is_prose = can_tell or len(" ".join([label, *row]).split()) > 4
            if is_prose and not (has_values(row) or self._names_a_variable(label)):
                del self.labels[i], self.rows[i]

    def _take_statistic_rows(self) -> None:
        """Remove rows such as Mean and SD, unless they are variables, which have a column too."""
        can_tell = any(map(self._names_a_variable, self.labels))
        for i, label in reversed([*enumerate(self.labels)]):
            is_variable = label in self.header and label not in self.labels[:i]
            type_ = statistic(label)
            if type_ and not is_variable and (can_tell or type_ != "UNUSED"):
                self._set_aside(self.labels.pop(i), [*filter(None, self.rows.pop(i))])

    def _order_rows(self) -> None:
        """Put the rows in the order of their columns, before any column of means is taken."""
        exact = {name: j for j, name in enumerate(self.header)}
        folded = {name.casefold(): j for name, j in exact.items()}
        places = [exact.get(label, folded.get(label.casefold(), -1)) for label in self.labels]
        if -1 not in places:
            order = sorted(range(len(places)), key=places.__getitem__)
            self.labels, self.rows = [self.labels[i] for i in order], [self.rows[i] for i in order]

    def _take_statistic_columns(self) -> None:
        """Remove columns such as M and SD, and among numbered columns any that has a name."""
        is_numbered = self.is_numbered
        for j, name in reversed([*enumerate(self.header)]):
            is_variable = position(name) is not None if is_numbered else name in self.labels
            if not is_variable and (is_numbered or statistic(name)):
                # Where spaces part the cells, the last one of a short row is in the last column.
                is_last = j == len(self.header) - 1 and not statistic(self.header[0])
                self._set_aside(self.header.pop(j), [_pop(row, j, is_last) for row in self.rows])

    def _set_aside(self, name: str, cells: list[str]) -> None:
        if (type_ := statistic(name)) and type_ != "UNUSED":
            self.statistics.append((type_, cells))
        elif any(cells):
            self.unused.insert(0, name)

    def _complete_triangle(self) -> None:
        """Put back the empty row and column of a triangle that is printed without a diagonal."""
        header, labels = self.header, self.labels
        if len(header) < 2 or {*header} == {*labels}:
            return
        if header[1:] == labels[:-1]:
            self.header = self.labels = [header[0], *labels]
            self.rows = [[], *self.rows]
        elif header[:-1] == labels[1:]:
            self.header = self.labels = [labels[0], *header]
            self.rows = [*(["", *row] for row in self.rows), []]
        elif header == labels[1:] or counts_up(header, (2,)):
            self.header = ["1" if self.is_numbered else labels[0], *header]
            self.rows = [["", *row] for row in self.rows]


def _is_corner(cell: str, labels: list[str]) -> bool:
    """Whether a header's first cell stands over the labels. R writes none there."""
    is_name = cell.casefold() in map(str.casefold, labels)
    return not (is_name or statistic(cell) or position(cell) is not None)


def _pop(row: list[str], place: int, or_last: bool) -> str:
    if place < len(row):
        return row.pop(place)
    return row.pop() if row and or_last else ""
