"""The base of the small immutable values that every request builds by the dozen."""

from typing import Any, Self

from msgspec import Struct
from msgspec.structs import replace


class Record(Struct, frozen=True):
    """Is built in a quarter of a NamedTuple's time, and read in half. A kernel cannot take one, nor is it a tuple."""

    def _replace(self, **changes: Any) -> Self:
        return replace(self, **changes)
