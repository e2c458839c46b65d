"""Which decimal mark a table uses, and in which order each column writes its dates, as far as its cells show."""

from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest

from app.tables.dates import LONGEST_DATE, date_readings
from app.tables.header import Header
from app.tables.numbers import number_readings
from app.tables.options import DateOrder, DecimalMark, TableOptions

_ROWS_AT_A_TIME = 1000
_CHARACTERS_AT_A_TIME = 2**20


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
                    dates = (date_readings(cell).values for cell in cells if len(cell) <= LONGEST_DATE)
                    self.orders[position].update(*(orders for orders in dates if len(orders) == 1))

    @property
    def mark(self) -> DecimalMark | None:
        """The table's decimal mark, if that is settled."""
        return self.options.decimal or (next(iter(self.marks)) if len(self.marks) == 1 else None)

    @property
    def all_orders(self) -> set[DateOrder]:
        """The orders that some date, in any column, must be in."""
        return set().union(*self.orders.values())

    def _note_marks(self, cells: set[str]) -> None:
        for cell in cells:
            comma, point = cell.rfind(","), cell.rfind(".")
            # A last separator that stands once can only show itself to be the mark, which is seldom news.
            last, mark = (",", "comma") if comma > point else (".", "point")
            if comma != point and (mark not in self.marks or cell.count(last) > 1):
                marks = number_readings(cell).values
                self.marks.update(marks if len(marks) == 1 else ())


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
