"""POST /api/v1/topics/{topic}: observations in, durable before the answer."""

import asyncio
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
from monitor.log.base import BackloggedError, Log, Posted
from monitor.log.receipts import Receipt

LARGEST_REQUEST = 32 * 2**20
MOST_RECORDS = 500_000
_LARGEST_RECORD = 4 * 2**20
_MOST_AT_ONCE, _MOST_WAITING = 4, 200
_SECONDS_FOR_A_BODY = 60
_LONGEST_REQUEST_KEY = 256
_LONGEST_WAIT = 120
_FORMATS: dict[str, Format] = {
    "application/json": "json",
    "application/x-ndjson": "json-lines",
    "text/csv": "csv",
}


class Intake:
    def __init__(self, config: Config, log: Log) -> None:
        self._topics, self._log = config.topics, log
        self._turns, self._waiting = asyncio.Semaphore(_MOST_AT_ONCE), 0

    async def post(self, request: Request) -> Response:
        topic = request.path_params["topic"]
        if topic not in self._topics:
            raise HTTPException(404, unknown("topic", topic, self._topics))
        media_type, _, parameters = request.headers.get("content-type", "").lower().partition(";")
        if (form := _FORMATS.get(media_type.strip())) is None:
            raise HTTPException(415, f"set Content-Type to one of {quoted(_FORMATS)}.")
        key = request_key(request)
        stated = dict(request.query_params)
        if charset := re.search(r'charset="?([\w-]+)', parameters):
            stated.setdefault("encoding", charset[1])
        options = FileOptions(**converted(stated, types_of(FileOptions)))
        if self._waiting >= _MOST_WAITING:
            raise BackloggedError("too many requests are waiting. Try again shortly.")
        wait = re.search(r"\bwait=(\d{1,9})", request.headers.get("prefer", ""))
        self._waiting += 1
        try:
            receipt = await run_in_threadpool(Receipt, self._log) if wait else None
            async with self._turns:  # A body is read only in its turn, which bounds memory.
                body = await read_body(request, LARGEST_REQUEST)
                records = await run_in_threadpool(self._records, topic, body, form, options)
                runs = (
                    await run_in_threadpool(self._log.append, topic, records, key)
                    if records
                    else []
                )
            answer: dict[str, object] = {
                "records": len(records),
                "duplicate": bool(records) and not runs,
            }
            if wait and receipt and runs:
                del body, records
                receipt.add(runs)
                refused = await run_in_threadpool(
                    receipt.refusals, min(int(wait[1]), _LONGEST_WAIT)
                )
                answer["refused"] = refused and [each._asdict() for each in refused]
            return JSONResponse(answer)
        finally:
            self._waiting -= 1

    def _records(self, topic: str, body: bytes, form: Format, options: FileOptions) -> list[Posted]:
        if body.startswith(b"\x1f\x8b"):
            raise HTTPException(415, "the body is compressed. Send it as plain text.")
        records: list[Posted] = []
        fields = self._topics[topic]
        for batch in read_batches("the body", io.BytesIO(body), fields, options, form):
            for refusal in batch.unreadable:
                raise InputError(f"the body: line {refusal.origin}: {refusal.detail}")
            records += as_posted(batch, fields)
            if len(records) > MOST_RECORDS:
                raise HTTPException(413, f"a request may have {MOST_RECORDS:,} records. Split it.")
        if any(len(record.value) > _LARGEST_RECORD for record in records):
            raise HTTPException(413, f"a record may have {_LARGEST_RECORD // 2**20} MiB. Split it.")
        return records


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


def request_key(request: Request) -> str | None:
    key = request.headers.get("idempotency-key")
    if key is not None and not 0 < len(key) <= _LONGEST_REQUEST_KEY:
        raise HTTPException(400, f"Idempotency-Key must be 1 to {_LONGEST_REQUEST_KEY} long.")
    return key


async def read_body(request: Request, largest: int) -> bytes:
    too_large = HTTPException(413, f"this request may have {largest / 2**20:.2g} MiB. Split it.")
    if int(request.headers.get("content-length", 0)) > largest:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_SECONDS_FOR_A_BODY):
            async for chunk in request.stream():
                body += chunk
                if len(body) > largest:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"the body took over {_SECONDS_FOR_A_BODY} s to arrive.") from None
    return bytes(body)
