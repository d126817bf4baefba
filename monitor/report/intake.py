"""POST /api/v1/topics/{topic}: observations in, durable before the answer."""

import io
import re

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from monitor.config.schema import Config
from monitor.errors import InputError, quoted, unknown
from monitor.family.fields import converted, types_of
from monitor.family.observations import to_label
from monitor.ingest.files.batches import Batch
from monitor.ingest.files.options import FileOptions
from monitor.ingest.files.reader import Format, read_batches
from monitor.ingest.table import KAFKA_KEY, Fields
from monitor.log.base import Log, Posted

LARGEST_REQUEST = 32 * 2**20
_LONGEST_REQUEST_KEY = 256
_FORMATS: dict[str, Format] = {
    "application/json": "json",
    "application/x-ndjson": "json-lines",
    "text/csv": "csv",
}


class Intake:
    def __init__(self, config: Config, log: Log) -> None:
        self._topics, self._log = config.topics, log

    async def post(self, request: Request) -> Response:
        topic = request.path_params["topic"]
        if topic not in self._topics:
            raise HTTPException(404, unknown("topic", topic, self._topics))
        media_type, _, parameters = request.headers.get("content-type", "").lower().partition(";")
        if (form := _FORMATS.get(media_type.strip())) is None:
            raise HTTPException(415, f"set Content-Type to one of {quoted(_FORMATS)}.")
        key = request.headers.get("idempotency-key")
        if key is not None and not 0 < len(key) <= _LONGEST_REQUEST_KEY:
            raise HTTPException(400, f"Idempotency-Key must be 1 to {_LONGEST_REQUEST_KEY} long.")
        stated = dict(request.query_params)
        if charset := re.search(r'charset="?([\w-]+)', parameters):
            stated.setdefault("encoding", charset[1])
        options = FileOptions(**converted(stated, types_of(FileOptions)))
        body = await _body(request)
        return await run_in_threadpool(self._store, topic, body, form, options, key)

    def _store(
        self, topic: str, body: bytes, form: Format, options: FileOptions, key: str | None
    ) -> Response:
        if body.startswith(b"\x1f\x8b"):
            raise HTTPException(415, "the body is compressed. Send it as plain text.")
        records: list[Posted] = []
        fields = self._topics[topic]
        for batch in read_batches("the body", io.BytesIO(body), fields, options, form):
            for refusal in batch.unreadable:
                raise InputError(f"the body: line {refusal.origin}: {refusal.detail}")
            records += as_posted(batch, fields)
        is_new = self._log.append(topic, records, key) if records else True
        return JSONResponse({"records": len(records), "duplicate": not is_new})


def as_posted(batch: Batch, fields: Fields) -> list[Posted]:
    """Where the configuration reads the Kafka key, a field of that name supplies it."""
    if KAFKA_KEY not in fields:
        return [Posted(None, message) for message in batch.messages()]
    return [Posted(_key_in(message), message) for message in batch.messages()]


def _key_in(message: bytes) -> bytes | None:
    try:
        return (to_label(msgspec.json.decode(message).get(KAFKA_KEY)) or "").encode() or None
    except (msgspec.DecodeError, AttributeError, ValueError, RecursionError):
        return None  # The route stage will say what is wrong with it.


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_REQUEST:
            raise HTTPException(
                413, f"a request may have {LARGEST_REQUEST // 2**20} MiB. Split it."
            )
    return bytes(body)
