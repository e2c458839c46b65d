"""Validates plain data against a wire type."""

from collections.abc import Callable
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
    result: SpecT
    try:
        result = _validator(spec, _quick).validate_python(data)
        return result
    except ValidationError:
        pass
    try:
        result = spec.model_validate(data) if _is_small(data) else _validator(spec, _wary).validate_python(data)
        return result
    except ValidationError as invalid:
        first, *others = islice(reword(spec, invalid.errors(include_url=False)), MOST_ERRORS)
    raise Refusal(*first, others)


@cache
def _validator(spec: type[BaseModel], change: Callable[[Any], Any]) -> SchemaValidator:
    """Accepts what `spec` does, with `change` made to every part of its schema."""

    def changed(schema: Any) -> Any:
        if type(schema) in (list, tuple):
            return type(schema)(map(changed, schema))
        if not isinstance(schema, dict):
            return schema
        kind = schema.get("type")
        return change({key: part if kind == key == "default" else changed(part) for key, part in schema.items()})

    spec.model_rebuild()
    return SchemaValidator(changed(spec.__pydantic_core_schema__), _use_prebuilt=False)


def _wary(schema: Any) -> Any:
    """Stops at a list's first bad item, and at an object with absurdly many keys.

    Pydantic spends over a kilobyte on each mistake that it reports, so a million quoted numbers would cost gigabytes.
    """
    kind = schema.get("type")
    if kind in ("list", "tuple", "dict"):
        return schema | {"fail_fast": True}
    if kind == "model-fields":
        return core_schema.chain_schema([core_schema.dict_schema(max_length=_MOST_KEYS), schema])
    return schema


def _quick(schema: Any) -> Any:
    """As `_wary`, but a union tries its usual member before it asks Python to choose. Its errors are unfit to show."""
    if schema.get("type") != "tagged-union":
        return _wary(schema)
    choices, field = schema["choices"], schema.get("custom_error_context", {}).get("field")
    by_name = {tag.strip("<>"): member for tag, member in choices.items()}
    usual = core_schema.tagged_union_schema(by_name, field) if field else by_name.get("number")
    return core_schema.union_schema([usual, schema], mode="left_to_right") if usual else schema


def _is_small(data: Any) -> bool:
    values = [data]
    for value in values:
        if isinstance(value, (dict, list, tuple)):
            if len(values) + len(value) > _SMALL:
                return False
            values.extend(value.values() if isinstance(value, dict) else value)
    return True
