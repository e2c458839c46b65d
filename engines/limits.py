"""How much one request may ask for."""

from typing import NamedTuple

from engines.errors import Refusal


class Limits(NamedTuple):
    """Caps that are checked before the work is done or the memory is spent."""

    schedule_dates: int = 100_000
    tree_steps: int = 200_000
    counted_steps: int = 10_000_000
    time_limit: float = 300.0
    memory_bytes: int = 256 * 2**20

    def check_memory(self, needed_bytes: float, pointer: str) -> None:
        """Refuse a resolution whose arrays would not fit; `pointer` names the field to lower."""
        if needed_bytes > self.memory_bytes:
            raise Refusal(
                pointer,
                f"this needs about {needed_bytes / 2**20:,.0f} MB and the limit is "
                f"{self.memory_bytes / 2**20:,.0f} MB; ask for a lower resolution",
            )


DEFAULT_LIMITS = Limits()
