"""Imported once, by the nursery: whatever this loads, every worker is born with."""

import gc
import importlib
import logging

from engines.capabilities import warm_up_requests
from engines.pricing import price_document
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest

# A worker runs the `pricebound` script's imports again as it starts, which is why the command line is among these.
for _module in ("app.cli", "app.answers", "app.batch"):
    importlib.import_module(_module)

try:
    # Numba sets itself up on the first call of any kernel, which takes far longer than loading the next.
    price_document(parse(PriceRequest, warm_up_requests()[0]))
except Exception:
    logging.getLogger("pricebound").exception("the first kernel did not load")

# The collector would otherwise write to every inherited object, and so copy the pages that workers share.
gc.freeze()
