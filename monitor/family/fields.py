"""Checks plain data against a dataclass key by key, so that an error can name the key."""

from collections.abc import Mapping
from functools import cache
from typing import Any, get_type_hints

import msgspec
from msgspec import inspect

from monitor.errors import ConfigError, quoted, unknown

_KNOWN_TYPES: dict[type, dict[str, Any]] = {}
_MAY_HOLD_SECRETS = ("service", "kafka", "client", "oauth", "alerts", "topic")
_NOUNS: dict[type, str] = {
    inspect.BoolType: "true or false",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.StrType: "text in quotes",
}


def types_of(schema: type) -> dict[str, Any]:
    if schema not in _KNOWN_TYPES:
        _KNOWN_TYPES[schema] = get_type_hints(schema)
    return _KNOWN_TYPES[schema]


@cache
def _holder_of(wanted: Any) -> Any:
    """msgspec analyses any other type anew at each call, which takes longer than the rest."""
    return msgspec.defstruct("Holder", [("value", wanted)], array_like=True)


def converted(table: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    result = {}
    for key, value in table.items():
        if key not in types:
            raise ConfigError(unknown("key", key, types))
        try:
            result[key] = msgspec.convert((value,), _holder_of(types[key])).value
        except msgspec.ValidationError:
            raise ConfigError(_mismatch(key, value, inspect.type_info(types[key]))) from None
        pairs = zip(value, result[key], strict=True) if isinstance(value, list) else ()
        for given, made in (*pairs, (value, result[key])):
            if isinstance(given, dict) and hasattr(made, "__dataclass_fields__"):
                converted(given, types_of(type(made)))  # msgspec lets unknown keys pass.
    return result


def _mismatch(key: str, value: Any, wanted: inspect.Type) -> str:
    for option in wanted.types if isinstance(wanted, inspect.UnionType) else (wanted,):
        if isinstance(option, inspect.LiteralType) and isinstance(value, str):
            return unknown(key, value, map(str, option.values))
    if isinstance(value, dict | list) and key in _MAY_HOLD_SECRETS:
        return f"{key} must be {_describe(wanted)}."
    return f"{key} must be {_describe(wanted)}, not {msgspec.json.encode(value).decode()[:80]}."


def _describe(wanted: inspect.Type) -> str:
    match wanted:
        case inspect.UnionType(types=options):
            return " or ".join(_describe(o) for o in options if not isinstance(o, inspect.NoneType))
        case inspect.LiteralType(values=values):
            return f"one of {quoted(map(str, values))}"
        case inspect.TupleType(item_types=items):
            return f"[{', '.join(map(_describe, items))}]"
        case inspect.CollectionType(item_type=item):
            return f"a list in which each item is {_describe(item)}"
        case inspect.DataclassType(fields=fields):
            keys = (f"{field.name} = {_describe(field.type)}" for field in fields)
            return f"{{ {', '.join(keys)} }}"
    return _NOUNS.get(type(wanted), "a table")
