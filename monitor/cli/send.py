"""`monitor send`."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from monitor.cli.client import DaemonClient
from monitor.cli.inputs import STANDARD_INPUT, FileReader, RefusalPrinter, files_by_topic
from monitor.config.load import load
from monitor.errors import ConfigError, MonitorError
from monitor.explain.wording import counted
from monitor.ingest.files.options import FileOptions
from monitor.log.base import Posted
from monitor.service.connect import open_log
from monitor.telemetry import logs
from monitor.web.intake import as_posted

_BYTES_AT_ONCE = 4 * 2**20


def send(path: Path, arguments: Sequence[str], options: FileOptions) -> int:
    logs.configure("warning")
    config = load(path)
    files, refusals = files_by_topic(config, arguments), RefusalPrinter()
    for topic in files.keys() & config.formats.keys() if config.kafka else ():
        if config.formats[topic].schema_registry:
            raise ConfigError(
                f'topic "{topic}" holds Avro, and `send` writes JSON, which its other readers '
                "could not decode. Use an Avro producer."
            )
    target = open_log(config) if config.kafka else DaemonClient.of(config)
    with closing(target), FileReader(options) as reader:
        # A file that turns out to be unreadable halfway must not be half sent.
        for topic, names in files.items():
            rereadable = [name for name in names if name != STANDARD_INPUT and Path(name).is_file()]
            for _ in reader.batches(rereadable, config.topics[topic]):
                pass
        for topic, names in files.items():
            sent, fields = 0, config.topics[topic]
            try:
                for name, batch in reader.batches(names, fields, live=True):
                    for refusal in batch.unreadable:
                        refusals(name, refusal)
                    for records in _limited(as_posted(batch, fields)):
                        target.append(topic, records, None)
                        sent += len(records)
            except MonitorError as error:
                note = f" The first {counted(sent, 'record')} had been sent." if sent else ""
                raise type(error)(f"{error}{note}") from None
            print(f'Sent {counted(sent, "record")} to "{topic}".', file=sys.stderr)
    return 1 if refusals.count else 0


def _limited(records: Sequence[Posted]) -> Iterator[Sequence[Posted]]:
    start = size = 0
    for end, record in enumerate(records, start=1):
        size += len(record.value)
        if size > _BYTES_AT_ONCE or end == len(records):
            yield records[start:end]
            start, size = end, 0
