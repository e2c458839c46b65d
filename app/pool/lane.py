"""A first-come, first-served queue for a fixed number of places."""

import asyncio
from collections import OrderedDict

from app.pool.crew import Crew
from engines.errors import OutOfTime


class Lane:
    """Lets `places` calls at a time use `crew`; the others wait, each until its own deadline."""

    def __init__(self, crew: Crew, places: int) -> None:
        self.crew = crew
        self._places = places
        self._free = places
        self._waiting: OrderedDict[asyncio.Future[None], float] = OrderedDict()

    def count_waiting(self) -> int:
        """The calls in the queue."""
        return len(self._waiting)

    def count_running(self) -> int:
        """The calls that hold a place."""
        return self._places - self._free

    def is_full(self, longest_queue: int) -> bool:
        """Whether one more call would make the queue longer than this."""
        return not self._free and len(self._waiting) >= longest_queue

    async def enter(self, deadline: float) -> None:
        """Wait for a place, which `leave` must give up."""
        if self._free:
            self._free -= 1
            return
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting[turn] = deadline
        try:
            await turn
        except asyncio.CancelledError:
            self._waiting.pop(turn, None)
            if not turn.cancelled() and not turn.exception():
                self.leave()
            raise

    def leave(self) -> None:
        """Hand a place to the call that has waited longest."""
        while self._waiting:
            turn, _ = self._waiting.popitem(last=False)
            if not turn.done():
                turn.set_result(None)
                return
        self._free += 1

    def expire(self, now: float) -> None:
        """Turn away the calls whose time ran out while they waited."""
        for turn in [turn for turn, deadline in self._waiting.items() if deadline < now and not turn.done()]:
            del self._waiting[turn]
            turn.set_exception(OutOfTime("The time limit ran out while this waited for a worker; the service is busy."))
