"""Avro in the Schema Registry's wire format: a zero byte, a schema id, and then the record."""

import io
import json
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from monitor.errors import ConfigError

_HEADER_BYTES = 5


class AvroReader:
    def __init__(self, schemas: Callable[[int], Sequence[str]]) -> None:
        """`schemas` gives the schemas that an id refers to, followed by its own."""
        try:
            import fastavro
        except ImportError:
            raise ConfigError(
                "Avro needs the avro extra. In a clone, run: pip install '.[avro]'"
            ) from None
        self._fastavro, self._schemas = fastavro, schemas
        self._parsed: dict[int, Any] = {}

    def __call__(self, message: bytes) -> Any:
        if len(message) < _HEADER_BYTES:
            raise ValueError("it is too short to hold a schema id")
        number = int.from_bytes(message[1:_HEADER_BYTES])
        texts = () if number in self._parsed else self._schemas(number)
        body = io.BytesIO(message[_HEADER_BYTES:])
        try:
            named: dict[str, Any] = {}
            for schema in [self._fastavro.parse_schema(json.loads(t), named) for t in texts]:
                self._parsed[number] = schema
            record = self._fastavro.schemaless_reader(body, self._parsed[number], None)
        except Exception as error:  # Damaged data can fail in almost any way.
            cause = str(error) or type(error).__name__
            raise ValueError(f"it does not fit Avro schema {number} ({cause})") from None
        if body.read(1):
            raise ValueError(f"it is longer than Avro schema {number} allows")
        return msgspec.to_builtins(record)  # Times, decimals and UUIDs become text, as in JSON.
