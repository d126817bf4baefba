"""A stable merge sort of observations, in bounded memory.

While the input is in order, its batches go to a temporary file and come back untouched. From the
first that is not, they are gathered, sorted and written as runs of small blocks. A merge reads the
blocks of several runs in order of their first rows. Whatever ranks before the next unread block is
then final, and what is left over is at most a block from each run.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from operator import attrgetter

from monitor.service.ordering.blocks import Block, BlockFile, Rank, Stored, joined

ROWS_IN_A_RUN, ROWS_IN_A_BLOCK, RUNS_IN_A_MERGE = 2**15, 2**11, 2**4

_Run = list[Stored]


class Sorter:
    def __init__(self) -> None:
        self.in_order = True
        """Whether everything came in order."""
        self._file = BlockFile()
        self._runs: list[_Run] = []
        self._held: list[Block] = []
        self._sizes: list[int] = []
        self._last: Rank | None = None

    def add(self, block: Block) -> None:
        self._sizes.append(len(block))
        self.in_order = self.in_order and block.is_sorted() and self._follows(block)
        if self.in_order:
            self._write([block])
            return
        self._held.append(block)
        if sum(map(len, self._held)) >= ROWS_IN_A_RUN:
            self._write_held()

    def blocks(self) -> Iterator[Block]:
        """Everything, in batches of the sizes that were added, as a sorted input would give."""
        if self.in_order:
            return map(self._file.read, chain(*self._runs))
        self._write_held()
        while len(self._runs) > RUNS_IN_A_MERGE:
            self._merge_into_longer_runs()
        return _recut(_merged(self._file, self._runs), self._sizes)

    def close(self) -> None:
        self._file.close()

    def _follows(self, block: Block) -> bool:
        return self._last is None or self._last <= block.rank(0)

    def _write(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            if not (self._runs and self._follows(block)):
                self._runs.append([])
            self._runs[-1].append(self._file.write(block))
            self._last = block.rank(-1)

    def _write_held(self) -> None:
        if self._held:
            whole, self._held = joined(self._held), []
            self._write(_small(whole.sorted()))

    def _merge_into_longer_runs(self) -> None:
        with closing(self._file) as source:
            runs, self._runs, self._file = self._runs, [], BlockFile()
            for start in range(0, len(runs), RUNS_IN_A_MERGE):
                for block in _merged(source, runs[start : start + RUNS_IN_A_MERGE]):
                    self._write(_small(block))


def _small(block: Block) -> Iterator[Block]:
    for start in range(0, len(block), ROWS_IN_A_BLOCK):
        yield block[start : start + ROWS_IN_A_BLOCK].trimmed()


def _merged(file: BlockFile, runs: Sequence[_Run]) -> Iterator[Block]:
    unread = sorted(chain(*runs), key=attrgetter("first"))
    pool: list[Block] = []
    fresh = 0
    for following, stored in enumerate(unread, start=1):
        pool.append(file.read(stored))
        fresh += len(pool[-1])
        if following == len(unread):
            yield joined(pool).sorted()
        elif fresh >= ROWS_IN_A_BLOCK * RUNS_IN_A_MERGE:
            whole, pool, fresh = joined(pool).sorted(), [], 0
            final = whole.count_before(unread[following].first)
            if final < len(whole):
                pool.append(whole[final:].trimmed())
            if final:
                yield whole[:final]


def _recut(blocks: Iterator[Block], sizes: Iterable[int]) -> Iterator[Block]:
    block, at = next(blocks), 0
    for size in sizes:
        parts, lacking = [], size
        while lacking:
            if at == len(block):
                block, at = next(blocks), 0
            count = min(lacking, len(block) - at)
            parts.append(block[at : at + count].trimmed())
            at, lacking = at + count, lacking - count
        yield joined(parts)
