"""A hedge's contracts, positions first, each as a request for a price."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from engines.errors import Refusal
from engines.hedging.spec import HedgeTerms
from engines.spec.request import PriceRequest


class Entry(NamedTuple):
    """`pointer` is where the contract stands in the hedge's request."""

    request: PriceRequest
    pointer: str

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns pointers into `request` into pointers into the hedge's request."""
        try:
            yield
        except Refusal as refusal:
            raise refusal.moved(self._placed) from None

    def _placed(self, pointer: str) -> str:
        is_shared = pointer.startswith(("/market", "/model"))
        return pointer if is_shared else self.pointer + pointer.partition("/contract")[2]


def entries(terms: HedgeTerms, **fields: Any) -> list[Entry]:
    """`fields` are set on each request."""
    if terms.instruments and set(terms.neutralise) == {"delta"}:
        raise Refusal("/instruments", "would not be used, since the stock hedges delta; neutralise gamma or vega too")
    contracts = [(held.contract, f"/positions/{i}/contract") for i, held in enumerate(terms.positions)]
    contracts += [(contract, f"/instruments/{i}") for i, contract in enumerate(terms.instruments)]
    for contract, pointer in contracts:
        if contract.type == "multi_asset":
            raise Refusal(f"{pointer}/type", "must be a contract on one stock")
    # With no convertible the credit is left in, for the first contract to refuse.
    has_bond = any(contract.type == "convertible" for contract, _ in contracts)
    riskless = terms.market.model_copy(update={"credit": None, "short_rate": None}) if has_bond else terms.market
    book = []
    for contract, pointer in contracts:
        own: dict[str, Any] = {"market": terms.market if contract.type == "convertible" else riskless, **fields}
        book.append(Entry(PriceRequest.model_construct(contract=contract, model=terms.model, **own), pointer))
    return book
