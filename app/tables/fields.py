"""The fields that a column can stand for, and what each may hold. All of it is read off the wire types."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from engines.spec.blocks import IsoDate

Path = tuple[str, ...]
Kind = Literal["number", "whole", "flag", "date", "text", "name", "names", "list", "object"]

_KINDS: dict[Any, Kind] = {float: "number", int: "whole", bool: "flag", str: "text"}
_TAGS = ("type", "model")
_BETWEEN_WORDS = re.compile(r"[\s._\-\u2010-\u2015]+")
_MONEY = re.compile("price units|money per bond", re.IGNORECASE)


@dataclass
class Field:
    """One place in a request, over all the types of contract, model and method that have it."""

    path: Path
    kinds: set[Kind] = field(default_factory=set)
    names: dict[str, str] = field(default_factory=dict)
    """The names that it may hold, by their `key_of`."""
    is_money: bool = False
    tag: str | None = None
    """If it is one of several types of object, the field that says which."""
    owners: set[str] = field(default_factory=set)
    """The types of its parent that have it."""

    @property
    def pointer(self) -> str:
        """Its JSON Pointer."""
        return "/" + "/".join(self.path)


def key_of(name: str) -> str:
    """What is left of a name without its letter case and whatever stands between its words."""
    return _BETWEEN_WORDS.sub("", unicodedata.normalize("NFKC", name)).casefold()


@cache
def fields_by_name(spec: type[BaseModel]) -> dict[str, list[Field]]:
    """The fields that each `key_of` a column's name can mean.

    A name is a dotted path, or the end of one. The field nearest the top has it, so `volatility` is the model's and
    not the short rate's; and a tag's bare name, `type`, goes to the first of the sections that are required.
    """
    fields: dict[Path, Field] = {}
    _collect(spec, (), fields)
    named: dict[str, list[Field]] = {}
    for one in sorted(fields.values(), key=lambda one: (len(one.path), one.path[0] not in required_sections(spec))):
        for start in range(len(one.path)):
            rivals = named.setdefault(key_of("".join(one.path[start:])), [])
            if not rivals or (len(rivals[0].path) == len(one.path) and one.path[-1] not in _TAGS):
                rivals.append(one)
    return named


def column_names(spec: type[BaseModel]) -> list[str]:
    """The shortest name of each field, and its dotted path."""
    named = fields_by_name(spec)
    paths = dict.fromkeys(one.path for rivals in named.values() for one in rivals)
    bare = [path[-1] for path in paths if [one.path for one in named[key_of(path[-1])]] == [path]]
    return bare + [".".join(path) for path in paths]


@cache
def required_sections(spec: type[BaseModel]) -> tuple[str, ...]:
    """The objects that every request has."""
    required = {name: info.annotation for name, info in spec.model_fields.items() if info.is_required()}
    return tuple(name for name, annotation in required.items() if all(map(_is_model, _members(annotation))))


def _collect(model: type[BaseModel], parent: Path, fields: dict[Path, Field]) -> None:
    own_type = get_args(model.model_fields["type"].annotation) if "type" in model.model_fields else ()
    for name, info in model.model_fields.items():
        path = (*parent, name)
        one = fields.setdefault(path, Field(path))
        one.owners.update(own_type)
        one.is_money |= bool(_MONEY.search(info.description or ""))
        for member in _members(info.annotation):
            _admit(one, member)
            if _is_model(member):
                _collect(member, path, fields)
        if tag := next((tag for tag in _TAGS if (*path, tag) in fields), None):
            one.tag, one.names = tag, fields[*path, tag].names


def _admit(one: Field, member: Any) -> None:
    if get_origin(member) in (list, tuple):
        item = next(_members(get_args(member)[0]))
        one.kinds.add("names" if get_origin(item) is Literal else "list")
        member = item
    elif get_origin(member) is Literal:
        one.kinds.add("name")
    elif member is not type(None):
        one.kinds.add("date" if member is IsoDate else _KINDS.get(member, "object"))
    if get_origin(member) is Literal:
        one.names.update({key_of(name): name for name in get_args(member)})


def _members(annotation: Any) -> Iterator[Any]:
    """The alternatives of a union, without their constraints."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated and get_args(IsoDate)[-1] in arguments:
        yield IsoDate
    elif origin is Annotated:
        yield from _members(arguments[0])
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _members(argument)
    else:
        yield annotation


def _is_model(annotation: Any) -> bool:
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel)
