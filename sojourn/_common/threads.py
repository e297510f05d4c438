"""Work in blocks on several cores. NumPy and Arrow release Python's lock, so threads serve and no array is copied."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from itertools import chain, islice
from typing import TypeVar

from sojourn.errors import SojournError

Block = TypeVar("Block")
Answer = TypeVar("Answer")

_MOST_THREADS = 4
"""Each thread holds a block in memory, and more would mostly wait for Python's lock."""
_LONG_BLOCK = 131_072
"""Long enough that the threads seldom wait for Python's lock."""
_BLOCKS_PER_THREAD = 2
_IN_THREAD = ContextVar("in_thread", default=False)


def thread_count() -> int:
    """The cores that this process may use, or else what the environment variable SOJOURN_THREADS says."""
    if given := os.environ.get("SOJOURN_THREADS", "").strip():
        if not given.isdecimal() or not int(given):
            raise SojournError(f"SOJOURN_THREADS must be a whole number from 1 up, not {given!r}")
        return int(given)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def in_blocks(job: Callable[[slice], Answer], length: int) -> list[Answer]:
    """A quick job on each part of a long array. The calling thread takes a share, as starting one costs much here."""
    parts = long_blocks(length)
    count = 1 if _IN_THREAD.get() else max(min(thread_count(), len(parts) // _BLOCKS_PER_THREAD), 1)

    def share(place: int) -> list[Answer]:
        _IN_THREAD.set(True)
        return [job(part) for part in parts[place * len(parts) // count : (place + 1) * len(parts) // count]]

    with ThreadPoolExecutor(max(count - 1, 1)) as pool:
        others = [pool.submit(copy_context().run, share, place) for place in range(1, count)]
        return list(chain(copy_context().run(share, 0), *(other.result() for other in others)))


def long_blocks(length: int) -> list[slice]:
    return [slice(start, start + _LONG_BLOCK) for start in range(0, length, _LONG_BLOCK)]


def threaded(job: Callable[[Block], Answer], blocks: Iterable[Block]) -> Iterator[Answer]:
    """`map(job, blocks)` on several threads, with only a few blocks in hand at a time.

    Answers and errors come in the order of the blocks, so nothing depends on the number of threads unless the blocks
    do. A call from within a job stays on its thread. After an error or an interrupt, no further block is begun.
    """
    remaining, count = iter(blocks), 1 if _IN_THREAD.get() else thread_count()
    first = deque(islice(remaining, 2 if count > 1 else 0))
    alone, remaining = len(first) < 2, chain((first.popleft() for _ in range(len(first))), remaining)
    if alone:
        yield from map(job, remaining)
        return
    pool, running = ThreadPoolExecutor(count), deque[Future[Answer]]()
    try:
        for block in remaining:
            context = copy_context()  # which carries numpy.errstate
            context.run(_IN_THREAD.set, True)
            running.append(pool.submit(context.run, job, block))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
