"""What all wire types share: strictness, numbers, names in any letter case, and unions told apart by a tag."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema


class Spec(BaseModel):
    """A frozen type that refuses unknown fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Correlation = Annotated[Number, Field(ge=-1, le=1)]
Index = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]
Count = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]


class _AnyCase:
    """Marks a Literal as read in any letter case. The lowering happens inside pydantic's core, so it is nearly free."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        names = handler(source)
        return core_schema.chain_schema([core_schema.str_schema(to_lower=True, strict=True), names])

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return handler(schema["steps"][1])


ANY_CASE = _AnyCase()


def form(choose: Callable[[Any], str | None], expected: str) -> Discriminator:
    """Pick one member of a union, so that a mistake gets one message and not one for each member.

    Tags are written `<like this>`, which is how they are left out of JSON Pointers.
    """
    return Discriminator(choose, custom_error_type="form", custom_error_message=f"must be {expected}")


class _Context(dict[str, int | str | float]):
    """A dict that can be hashed, as `typing` demands of whatever stands in a union."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def by_field(field: str, names: str, default: str | None = None) -> Discriminator:
    """Pick a union's member by the name in `field`; `names` lists them, separated by commas."""

    def choose(value: Any) -> str | None:
        name = value.get(field, default) if isinstance(value, dict) else getattr(value, field, None)
        return f"<{name.lower()}>" if isinstance(name, str) else None

    return Discriminator(
        choose,
        custom_error_type="kind",
        custom_error_message=f"must be an object whose `{field}` is one of: {names}",
        custom_error_context=_Context(field=field, names=names),
    )


def shape(value: Any) -> str | None:
    """The tag for a value's JSON shape."""
    if isinstance(value, (float, int)):
        return "<number>"
    if isinstance(value, (dict, Spec)):
        return "<object>"
    if isinstance(value, (list, tuple)):
        return "<list>"
    return "<text>" if isinstance(value, str) else None
