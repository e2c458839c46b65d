"""A row that kills its worker, or overruns, fails alone."""

import asyncio
import json
import marshal

import pytest

from app.batch import pack_row, price_rows
from app.pool import Pool, WorkerDied
from app.settings import Settings
from engines.errors import OutOfTime
from engines.limits import DEFAULT_LIMITS
from tests.app.european import european, is_right


class PoolWithAFatalRow(Pool):
    """Loses every call that holds the row whose id is `fatal`."""

    def __init__(self, failure):
        super().__init__(Settings(workers=2))
        self.failure = failure

    async def run(self, function, rows, *arguments, **options):
        if any(marshal.loads(row).get("id") == "fatal" for row in rows):
            raise self.failure
        return await super().run(function, rows, *arguments, **options)


@pytest.mark.parametrize(("failure", "status"), [(WorkerDied(), 503), (OutOfTime(), 504)])
def test_the_other_rows_are_priced(failure, status):
    rows = [european(30 + index, id="fatal" if index == 7 else "sound") for index in range(20)]

    async def price():
        async with PoolWithAFatalRow(failure) as pool:
            return await price_rows(pool, list(map(pack_row, rows)), DEFAULT_LIMITS, pool.now() + 300)

    results = list(map(json.loads, asyncio.run(price())))
    assert results[7]["problem"]["status"] == status
    assert all(is_right(result, 30 + index) for index, result in enumerate(results) if index != 7)
