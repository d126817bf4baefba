"""`monitor send`."""

import gc
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import takewhile
from pathlib import Path

from monitor.cli.couriers import courier_for
from monitor.cli.inputs import RefusalPrinter, files_by_topic
from monitor.cli.pipes import Rereader, is_a_file
from monitor.config.formats import decoders_for
from monitor.config.load import load
from monitor.config.schema import Config
from monitor.errors import ConfigError, MonitorError, quoted
from monitor.explain.mends import mend_for
from monitor.explain.wording import counted, printable
from monitor.ingest.files.batches import Batch
from monitor.ingest.files.options import FileOptions
from monitor.log.base import Posted
from monitor.log.receipts import Refused
from monitor.service.ordering.messages import MessageSorter, OrderCheck
from monitor.service.ordering.timeline import order_field
from monitor.telemetry import logs
from monitor.web.intake import as_posted

_BYTES_AT_ONCE, _RECORDS_AT_ONCE = 4 * 2**20, 8_192


def send(path: Path, arguments: Sequence[str], options: FileOptions, waits: bool) -> int:
    logs.configure("warning")
    config = load(path)
    files, refusals = files_by_topic(config, arguments), RefusalPrinter()
    for topic in files.keys() & config.formats.keys() if config.kafka else ():
        if config.formats[topic].schema_registry:
            raise ConfigError(
                f'topic "{topic}" holds Avro, and `send` writes JSON, which its other readers '
                "could not decode. Use an Avro producer."
            )
    with closing(courier_for(config, waits)) as courier, Rereader(options) as reader:
        shipments = {t: _Shipment(config, t, of, reader, refusals) for t, of in files.items()}
        for topic, shipment in shipments.items():
            sent = 0
            try:
                for records in shipment.requests():
                    courier.send(topic, records)
                    sent += len(records)
                    gc.collect(1)  # Clients leave each body in a cycle, which would pile up.
            except MonitorError as error:
                note = f" The first {counted(sent, 'record')} had been sent." if sent else ""
                raise type(error)(f"{error}{note}") from None
            order = f', sorted by "{shipment.sort_by}"' * bool(shipment.sort_by)
            print(f'Sent {counted(sent, "record")} to "{topic}"{order}.', file=sys.stderr)
        refused = courier.refusals()
    if waits and courier.doubt:
        print(f"{courier.doubt} Its page will show any that it refuses.", file=sys.stderr)
    _report(refused)
    return 1 if refusals.count or refused else 0


def _report(refused: Sequence[Refused]) -> None:
    for cause, count, example in refused:
        print(
            f"The daemon refused {counted(count, 'observation')} as {cause}. For example: "
            f"{printable(example)}\n  {mend_for(cause)}",
            file=sys.stderr,
        )
    if refused:
        print("They are kept among the dead letters. Send only those again.", file=sys.stderr)


class _Shipment:
    """The files for one topic."""

    def __init__(
        self,
        config: Config,
        topic: str,
        files: Sequence[str],
        reader: Rereader,
        refusals: RefusalPrinter,
    ) -> None:
        """It reads them through, so that one that is unreadable halfway is not half sent."""
        self._reader, self._refusals = reader, refusals
        self._fields = config.topics[topic]
        self._decoder = decoders_for(config.topics, config.formats, from_files=True)[topic]
        sources = [(f, s) for f in config.families for s in f.sources.values() if s.topic == topic]
        self._identities = [source.identity for _, source in sources if source.identity]
        self._families = dict.fromkeys(family.design.name for family, _ in sources)
        orders = {order_field(family, source) for family, source in sources}
        self._times = sorted(filter(None, orders))
        self._is_shared = len(orders) > 1
        whole = list(takewhile(reader.hold if self._times else is_a_file, files))
        check = OrderCheck(self._times)
        for name, batch in reader.batches(whole, self._fields):
            if self._times and not check.breach:
                check.note(name, batch.table(self._decoder))
        for _ in reader.batches(list(filter(is_a_file, files[len(whole) :])), self._fields):
            pass
        self.sort_by = self._times[0] if check.breach and not self._is_shared else None
        self._to_sort = whole if self.sort_by else []
        self._as_they_come = files[len(self._to_sort) :]
        self._may_go_back = bool(self._times and (check.breach or len(whole) < len(files)))

    def requests(self) -> Iterator[Sequence[Posted]]:
        if self.sort_by:
            yield from self._sorted(self.sort_by)
        check = OrderCheck(self._times)
        for name, batch in self._batches(self._as_they_come):
            if self._may_go_back and not check.breach:
                check.note(name, batch.table(self._decoder))
                if check.breach:
                    print(f"Warning: {check.breach}. {self._why_unsorted()}", file=sys.stderr)
            yield from _limited(as_posted(batch, self._fields))

    def _sorted(self, field: str) -> Iterator[Sequence[Posted]]:
        with closing(MessageSorter(self._decoder, field, self._identities)) as sorter:
            for _, batch in self._batches(self._to_sort):
                sorter.add(as_posted(batch, self._fields))
            if sorter.whole_packs:
                print(
                    f"Warning: {counted(sorter.whole_packs, 'pack')} could not be split to be "
                    "sorted, so some rows may come late. Give each row an id of its own.",
                    file=sys.stderr,
                )
            yield from _limited(sorter.messages())

    def _batches(self, files: Sequence[str]) -> Iterator[tuple[str, Batch]]:
        for name, batch in self._reader.batches(files, self._fields, live=True):
            for refusal in batch.unreadable:
                self._refusals(name, refusal)
            yield name, batch

    def _why_unsorted(self) -> str:
        cause = (
            f"the hypotheses of {quoted(self._families)} do not all go by that field. Sort the "
            "file yourself, or give each kind a topic of its own"
            if self._is_shared
            else "a pipe that stays open cannot be sorted. Save it to a file, and send that"
        )
        return f'Rows go as they come, and "watch" may misjudge them, since {cause}.'


def _limited(records: Iterable[Posted]) -> Iterator[Sequence[Posted]]:
    request, size = [], 0
    for record in records:
        request.append(record)
        size += len(record.value)
        if size > _BYTES_AT_ONCE or len(request) == _RECORDS_AT_ONCE:
            yield request
            request, size = [], 0
    if request:
        yield request
