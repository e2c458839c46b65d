"""The ways in which a request can fail without it being our fault."""

from collections.abc import Callable, Sequence


class Refusal(ValueError):
    """A request that is invalid, unsupported or past a limit.

    `errors` holds (JSON Pointer into the request, message) pairs. A message names the fault and its cure.
    """

    def __init__(self, pointer: str, message: str, others: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(pointer, message, tuple(others))
        self.errors = [(pointer, message), *others]

    def __str__(self) -> str:
        return "; ".join(f"{pointer}: {message}" if pointer else message for pointer, message in self.errors)

    def moved(self, place: Callable[[str], str]) -> "Refusal":
        """The same faults with each pointer put through `place`: for a request that is part of a larger one."""
        first, *others = ((place(pointer), message) for pointer, message in self.errors)
        return type(self)(*first, others)


class TooSlow(Refusal):
    """A resolution that cannot be finished within the time limit."""


class OutOfTime(TimeoutError):
    """The time limit ran out before there was any price with a true error."""
