"""What a table adds to the wire types of answers."""

from engines.spec.base import Spec


class WithKept(Spec):
    """The answer to what may have been a row of a table."""

    kept: dict[str, str] | None = None
    """The row's cells in the columns that the option `keep` names, as text; absent without that option."""
