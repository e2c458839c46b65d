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
            first, *others = (
                (
                    pointer
                    if pointer.startswith(("/market", "/model"))
                    else self.pointer + pointer.partition("/contract")[2],
                    message,
                )
                for pointer, message in refusal.errors
            )
            raise Refusal(*first, others) from None


def entries(terms: HedgeTerms, **fields: Any) -> list[Entry]:
    """`fields` are set on each request."""
    if terms.instruments and set(terms.neutralise) == {"delta"}:
        raise Refusal("/instruments", "would not be used, since the stock hedges delta; neutralise gamma or vega too")
    contracts = [(held.contract, f"/positions/{i}/contract") for i, held in enumerate(terms.positions)]
    contracts += [(contract, f"/instruments/{i}") for i, contract in enumerate(terms.instruments)]
    for contract, pointer in contracts:
        if contract.type == "multi_asset":
            raise Refusal(f"{pointer}/type", "must be a contract on one stock")
    shared: dict[str, Any] = {"market": terms.market, "model": terms.model, **fields}
    return [
        Entry(PriceRequest.model_construct(contract=contract, **shared), pointer) for contract, pointer in contracts
    ]
