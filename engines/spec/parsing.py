"""Validates plain data against a wire type, and words each mistake for the person who wrote the request."""

from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, Tag, ValidationError
from pydantic_core import ErrorDetails

from engines.errors import Refusal

SpecT = TypeVar("SpecT", bound=BaseModel)
MOST_ERRORS = 20

_MESSAGES = {
    "missing": "is required; add it",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text, in quotes",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be {ge:g} or more",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be {le:g} or less",
    "too_short": "must have at least {min_length} item(s)",
    "too_long": "must have at most {max_length} items",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
}


def parse(spec: type[SpecT], data: Any) -> SpecT:
    """`data` as an instance of `spec`, or a Refusal with a pointer to each mistake."""
    try:
        result: SpecT = spec.__pydantic_validator__.validate_python(data)
    except ValidationError as invalid:
        found = invalid.errors(include_url=False)
        # A misspelt field is also reported as a missing one; the suggestion is the more useful of the two.
        found.sort(key=lambda error: error["type"] != "extra_forbidden")
        first, *others = (_reword(spec, error) for error in found[:MOST_ERRORS])
        raise Refusal(*first, others) from None
    return result


def pointer_to(*parts: str | int) -> str:
    """The JSON Pointer (RFC 6901) for a path."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def _is_tag(part: str | int) -> bool:
    return isinstance(part, str) and part.startswith("<") and part.endswith(">")


def _reword(spec: type[BaseModel], error: ErrorDetails) -> tuple[str, str]:
    kind, location, given = error["type"], error["loc"], error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        pointer = pointer_to(*(part for part in location[:-1] if not _is_tag(part)), location[-1])
        return pointer, _unknown_field(str(location[-1]), _fields_at(spec, location[:-1]))
    pointer = pointer_to(*(part for part in location if not _is_tag(part)))
    if kind == "kind" and isinstance(given, dict):
        return f"{pointer}/{context['field']}", f"must be one of: {context['names']}"
    message = _MESSAGES[kind].format(**context) if kind in _MESSAGES else error["msg"]
    return pointer, message


def _unknown_field(name: str, known: list[str]) -> str:
    nearest = get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    if nearest:
        return f"is not a field here; did you mean `{nearest[0]}`?"
    return f"is not a field here; remove it. The fields are: {', '.join(known)}"


def _fields_at(spec: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    """The field names of the type that `location` leads to."""
    annotation: Any = spec
    for part in location:
        if _is_tag(part):
            annotation = next(inner for inner in _nested(annotation) if Tag(str(part)) in get_args(inner))
        elif isinstance(part, str):
            annotation = _model_in(annotation).model_fields[part].annotation
    return list(_model_in(annotation).model_fields)


def _nested(annotation: Any) -> list[Any]:
    """An annotation and all those inside it, outermost first."""
    found = [annotation]
    for inner in found:
        found.extend(get_args(inner))
    return found


def _model_in(annotation: Any) -> type[BaseModel]:
    return next(inner for inner in _nested(annotation) if isinstance(inner, type) and issubclass(inner, BaseModel))
