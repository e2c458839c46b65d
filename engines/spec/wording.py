"""Words each of pydantic's complaints for the person who wrote the request."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, Tag
from pydantic_core import ErrorDetails

Location = tuple[str | int, ...]

_MESSAGES = {
    "missing": "is required; add it",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing_size": "is too large",
    "bool_type": "must be true or false",
    "string_type": "must be text, in quotes",
    "string_unicode": "must be valid Unicode text",
    "string_too_short": "must have at least {min_length} character(s)",
    "string_too_long": "must have at most {max_length:,} characters",
    "list_type": "must be a list",
    "tuple_type": "must be a list",
    "model_type": "must be an object",
    "dict_type": "must be an object",
    "invalid_key": "is not a field; a key must be text",
    "finite_number": "must be a finite number",
    "greater_than": "must be above {gt:,.15g}",
    "greater_than_equal": "must be {ge:,.15g} or more",
    "less_than": "must be below {lt:,.15g}",
    "less_than_equal": "must be {le:,.15g} or less",
    "too_short": "must have at least {min_length} item(s)",
    "too_long": "must have at most {max_length:,} items",
    "literal_error": "must be {expected}",
    "value_error": "{error}",
}
# What people call a field, where the spelling gives no clue to ours.
_SYNONYMS = {
    "expiry": ("maturity", "expiration", "tenor", "t", "time_to_expiry", "time_to_maturity"),
    "maturity": ("expiry", "expiration"),
    "volatility": ("vol", "sigma"),
    "spot": ("s", "s0", "underlying", "spot_price", "stock_price"),
    "strike": ("k", "strike_price"),
    "rate": ("r", "risk_free_rate", "interest_rate"),
    "dividend_yield": ("q", "yield", "foreign_rate"),
    "right": ("option_type", "call_put", "put_call"),
    "exercise": ("style", "exercise_style"),
    "lower": ("barrier",),
}


def pointer_to(*parts: str | int) -> str:
    """The JSON Pointer (RFC 6901) for a path."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in parts)


def meant_name(given: str, names: list[str]) -> str | None:
    """The one of `names` that `given` is another word for, or a misspelling of."""
    return next((name for name in names if given.lower() in _SYNONYMS.get(name, ())), None) or _nearest(given, names)


def reword(spec: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[tuple[str, str]]:
    """A pointer and a message for each error."""
    # A misspelt field is also reported as a missing one; the suggestion is the more useful of the two.
    for error in sorted(errors, key=lambda error: error["type"] != "extra_forbidden"):
        kind, location, given = error["type"], error["loc"], error["input"]
        context = error.get("ctx", {})
        if kind == "extra_forbidden":
            yield _pointer(location[:-1]) + pointer_to(location[-1]), _unknown_field(spec, location)
        elif kind == "kind" and isinstance(given, dict):
            field, names = context["field"], context["names"]
            need = "must be" if field in given else "is required; add it as"
            yield (
                f"{_pointer(location)}/{field}",
                f"{need} one of: {names}{_guess(given.get(field), names.split(', '))}",
            )
        elif kind == "too_short" and len(given) >= context["min_length"]:
            continue  # Pydantic counts only the valid items, and the others are reported already.
        else:
            message = _MESSAGES[kind].format(**context) if kind in _MESSAGES else error["msg"]
            yield _pointer(location), message + _advice(kind, location, given, context)


def _advice(kind: str, location: Location, given: Any, context: dict[str, Any]) -> str:
    if kind == "literal_error" and location[-2:] == ("contract", "type"):
        return " on this route; each family has its own, and /v1/batch takes any"
    if kind == "literal_error":
        return _guess(given, context["expected"].split("'")[1::2])
    if kind in ("float_type", "int_type", "bool_type") and isinstance(given, str):
        return "; write 5% as 0.05" if "%" in given else ", without quotes"
    if kind == "float_type" and type(given) is int:
        return " below 1e308"
    if given is None and location:
        return ", not null"
    return ""


def _guess(given: Any, names: Iterable[str]) -> str:
    nearest = _nearest(given, names) if isinstance(given, str) else None
    return f"; did you mean `{nearest}`?" if nearest else ""


def _nearest(given: str, names: Iterable[str]) -> str | None:
    return next(iter(get_close_matches(given[:64].strip().lower(), names, n=1, cutoff=0.7)), None)


def _is_tag(part: str | int) -> bool:
    return isinstance(part, str) and part.startswith("<") and part.endswith(">")


def _pointer(location: Location) -> str:
    return pointer_to(*(part for part in location if not _is_tag(part)))


def _unknown_field(spec: type[BaseModel], location: Location) -> str:
    name, known = str(location[-1]).lower(), list(_fields(_type_at(spec, location[:-1])))
    meant = next((field for field in known if name == field or name in _SYNONYMS.get(field, ())), None)
    if not meant and (kinds := _kinds_with(name, spec, location)):
        return f"is not a field of this `type`; remove it, or make `type` one of: {kinds}"
    if not meant and (home := _home_of(name, spec, location)):
        return f"is not a field here; move it {home}"
    if meant := meant or _nearest(name, known):
        return f"is not a field here; did you mean `{meant}`?"
    return f"is not a field here; remove it. The fields are: {', '.join(known)}"


def _kinds_with(name: str, spec: type[BaseModel], location: Location) -> str:
    """The other types of method, model or contract that do have this field."""
    if len(location) != 3 or not _is_tag(location[1]):
        return ""
    siblings = map(_fields, _alternatives(_fields(spec).get(str(location[0]))))
    return ", ".join(str(get_args(fields["type"])[0]) for fields in siblings if name in fields and "type" in fields)


def _home_of(name: str, spec: type[BaseModel], location: Location) -> str | None:
    """Where a field that was put in the wrong section of the request belongs."""
    sections = _fields(spec)
    if name in sections:
        return "to the top level"
    for section, annotation in sections.items():
        if section != location[0] and any(name in _fields(model) for model in _alternatives(annotation)):
            return f"into `{section}`"
    return None


def _fields(model: type[BaseModel]) -> dict[str, Any]:
    """The annotation of each field, by its name on the wire."""
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _type_at(spec: type[BaseModel], location: Location) -> type[BaseModel]:
    annotation: Any = spec
    for part in location:
        if _is_tag(part):
            annotation = next(inner for inner in _nested(annotation) if Tag(str(part)) in get_args(inner))
        elif isinstance(part, str):
            # Anything else is a dictionary's key or the name of a plain union's member, and leads no deeper.
            annotation = _fields(_alternatives(annotation)[0]).get(part, annotation)
    return _alternatives(annotation)[0]


def _nested(annotation: Any) -> list[Any]:
    """An annotation and all those inside it, outermost first."""
    found = [annotation]
    for inner in found:
        found.extend(get_args(inner))
    return found


def _alternatives(annotation: Any) -> list[type[BaseModel]]:
    return [inner for inner in _nested(annotation) if isinstance(inner, type) and issubclass(inner, BaseModel)]
