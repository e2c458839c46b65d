"""Which decimal mark a table uses, and in which order each column writes its dates, as far as its cells show."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest

from app.tables.dates import date_readings
from app.tables.header import Header
from app.tables.numbers import number_readings
from app.tables.options import DateOrder, DecimalMark, TableOptions

_ROWS_AT_A_TIME = 1000
_CHARACTERS_AT_A_TIME = 2**20
CLEARLY_PLAIN = re.compile(r"-?(?:0\.\d{1,30}|\d{1,15}(?:\.(?:\d\d?|\d{4,30}))?)", re.ASCII)
"""Most cells: a number that `float` reads, and whose point cannot be a thousands separator."""


class Conventions:
    """What the options say, and failing that what the table's own unambiguous cells show."""

    def __init__(self, header: Header, options: TableOptions, rows: Iterable[list[str]]) -> None:
        self.options = options
        self.is_comma_separated = header.delimiter == ","
        self.marks: set[DecimalMark] = set()
        """The decimal marks that some number in the table must be using."""
        self.orders: dict[int, set[DateOrder]] = {column.position: set() for column in header.columns}
        """By a column's position, the orders that some date in it must be in."""
        for block in _blocks(iter(rows)):
            by_position = list(islice(zip_longest(*block, fillvalue=""), len(header.record.cells)))
            for position, _, (field, *_) in header.columns:
                cells = set(by_position[position]) if position < len(by_position) else set()
                if not options.decimal and field.kinds & {"number", "whole"}:
                    self._note_marks(cells)
                if not options.date_order and "date" in field.kinds:
                    dates = (date_readings(cell).values for cell in cells if not CLEARLY_PLAIN.fullmatch(cell))
                    self.orders[position].update(*(orders for orders in dates if len(orders) == 1))

    def _note_marks(self, cells: set[str]) -> None:
        for cell in cells:
            if "," in cell or ("." in cell and "point" not in self.marks):
                marks = number_readings(cell).values
                self.marks.update(marks if len(marks) == 1 else ())
            elif cell.count(".") > 1 and number_readings(cell).values:
                self.marks.add("comma")


def _blocks(rows: Iterator[list[str]]) -> Iterator[list[list[str]]]:
    """A column repeats itself, so it pays to look at many rows' distinct cells at once."""
    block, size = [], 0
    for cells in rows:
        block.append(cells)
        size += len(cells) + sum(map(len, cells))
        if len(block) == _ROWS_AT_A_TIME or size > _CHARACTERS_AT_A_TIME:
            yield block
            block, size = [], 0
    yield block
