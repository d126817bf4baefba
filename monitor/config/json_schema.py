"""The configuration's JSON Schema, made from the types that check it. `make schema` prints it."""

import json
from dataclasses import MISSING, fields
from typing import Any

import msgspec

from monitor.config.alerts import Alerts
from monitor.config.families import FAMILY_TYPES, HYPOTHESIS_TYPES
from monitor.config.formats import TopicFormat
from monitor.config.schema import Kafka, Service, SourceKeys
from monitor.family.design import Rules


def json_schema() -> dict[str, Any]:
    hypothesis = _table("Hypothesis", HYPOTHESIS_TYPES, required="name")
    family = _table("Family", {**FAMILY_TYPES, "hypothesis": _list(hypothesis)}, required="name")
    tables = {
        "service": Service,
        "kafka": Kafka,
        "alerts": Alerts,
        "topic": dict[str, TopicFormat],
        "family": _list(family),
    }
    definitions = msgspec.json.schema(_table("Configuration", tables, required="family"))["$defs"]
    for definition in definitions.values():
        definition["additionalProperties"] = False
        definition.pop("description", None)  # Docstrings are written for our own code.
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **_without_nulls(definitions.pop("Configuration")),
        "$defs": _without_nulls(definitions),
    }


def _list(item: Any) -> Any:
    return list[item]


def _table(name: str, types: dict[str, Any], required: str) -> Any:
    defaults = {
        field.name: field.default
        for schema in (Rules, SourceKeys)
        for field in fields(schema)
        if field.default is not MISSING
    }
    keys = [
        (key, kind) if key == required else (key, kind, defaults.get(key))
        for key, kind in types.items()
    ]
    return msgspec.defstruct(name, keys, kw_only=True)


def _without_nulls(node: Any) -> Any:
    """TOML has no null, so an editor should not offer one."""
    if isinstance(node, list):
        return [_without_nulls(each) for each in node if each not in (None, {"type": "null"})]
    if not isinstance(node, dict):
        return node
    kept = {key: _without_nulls(value) for key, value in node.items() if value is not None}
    return kept.pop("anyOf")[0] | kept if len(kept.get("anyOf", ())) == 1 else kept


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2, sort_keys=True))
