"""Groups lines into batches. From a live pipe, no line waits long for its batch to fill."""

import queue
import threading
import time
from collections.abc import Iterator
from itertools import islice
from typing import TypeVar

BATCH_SIZE = 8192
_LONGEST_WAIT_SECONDS = 0.2

_Item = TypeVar("_Item")


def batched(items: Iterator[_Item], live: bool) -> Iterator[list[_Item]]:
    if not live:
        while batch := list(islice(items, BATCH_SIZE)):
            yield batch
        return
    arrived: queue.Queue[list[_Item] | Exception] = queue.Queue(BATCH_SIZE)
    threading.Thread(target=_pump, args=(items, arrived), daemon=True).start()
    batch, deadline = [], 0.0
    while True:
        try:
            news = arrived.get(timeout=max(0, deadline - time.monotonic()) if batch else None)
        except queue.Empty:
            yield batch
            batch = []
            continue
        if isinstance(news, Exception):
            raise news
        if not batch:
            deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        batch += news
        if batch and (not news or len(batch) == BATCH_SIZE):
            yield batch
            batch = []
        if not news:
            return


def _pump(items: Iterator[_Item], arrived: queue.Queue[list[_Item] | Exception]) -> None:
    try:
        for item in items:
            arrived.put([item])
        arrived.put([])
    except Exception as error:
        arrived.put(error)
