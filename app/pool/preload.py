"""Imported once, by the nursery: whatever this loads, every worker is born with."""

import gc
import importlib
import signal
from contextlib import suppress

import engines

_EUROPEAN = {
    "contract": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1},
    "market": {"spot": 100, "rate": 0.05},
    "model": {"volatility": 0.2},
}

# A worker runs the `pricebound` script's imports again as it starts, which is why the command line is among these.
for _module in ("app.cli", "app.answers", "app.batch", "app.jobs.work"):
    importlib.import_module(_module)

# Numba sets itself up on the first call of any kernel, which takes far longer than loading the next. A failure here
# must not take the nursery down: the first request will meet it again, and log it.
with suppress(Exception):
    engines.price(_EUROPEAN)

# Sent to the whole process group, this must not end the nursery while the service finishes what is in flight.
signal.signal(signal.SIGTERM, signal.SIG_IGN)

# The collector would otherwise write to every inherited object, and so copy the pages that workers share.
gc.freeze()
# A batch makes objects by the thousand and no cycles, so frequent collections would find nothing.
gc.set_threshold(50_000)
