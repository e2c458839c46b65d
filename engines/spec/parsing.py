"""Validates plain data against a wire type."""

from functools import cache
from itertools import islice
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import SchemaValidator, core_schema

from engines.errors import Refusal
from engines.spec.wording import pointer_to, reword

__all__ = ["parse", "pointer_to"]

SpecT = TypeVar("SpecT", bound=BaseModel)
MOST_ERRORS = 20
_MOST_KEYS = 100
_SMALL = 2000


def parse(spec: type[SpecT], data: Any) -> SpecT:
    """`data` as an instance of `spec`, or a Refusal with a pointer to each mistake."""
    try:
        result: SpecT = _wary_validator(spec).validate_python(data)
        return result
    except ValidationError as invalid:
        found = invalid.errors(include_url=False)
    if _is_small(data):
        try:
            spec.model_validate(data)
        except ValidationError as invalid:
            found = invalid.errors(include_url=False)
    first, *others = islice(reword(spec, found), MOST_ERRORS)
    raise Refusal(*first, others)


@cache
def _wary_validator(spec: type[BaseModel]) -> SchemaValidator:
    """Accepts what `spec` does, but stops at a list's first bad item and at an object with absurdly many keys.

    Pydantic spends over a kilobyte on each mistake that it reports, so a million quoted numbers would cost gigabytes.
    """
    spec.model_rebuild()
    return SchemaValidator(_wary(spec.__pydantic_core_schema__), _use_prebuilt=False)


def _wary(schema: Any) -> Any:
    if type(schema) in (list, tuple):
        return type(schema)(map(_wary, schema))
    if not isinstance(schema, dict):
        return schema
    kind = schema.get("type")
    copy: Any = {key: part if (kind, key) == ("default", "default") else _wary(part) for key, part in schema.items()}
    if kind in ("list", "tuple", "dict"):
        copy["fail_fast"] = True
    if kind == "model-fields":
        return core_schema.chain_schema([core_schema.dict_schema(max_length=_MOST_KEYS), copy])
    return copy


def _is_small(data: Any) -> bool:
    values = [data]
    for value in values:
        if isinstance(value, (dict, list, tuple)):
            if len(values) + len(value) > _SMALL:
                return False
            values.extend(value.values() if isinstance(value, dict) else value)
    return True
