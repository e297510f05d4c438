"""Timing a job beside its peer, with the answers compared."""

import resource
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def timed(job: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of several runs in seconds, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - start)
    return min(seconds), answer


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> float:
    """The most memory held so far. Read it before the peer runs, to have Sojourn's own."""
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def report(
    job: str,
    peer: str,
    *,
    ours: float,
    theirs: float,
    target: float,
    difference: float,
    tolerance: float,
    megabytes: float,
) -> None:
    """Print one comparison of times in seconds; stop if the answers differ by more than the tolerance."""
    ratio = theirs / ours
    print(
        f"{job}: {ours:.3g} s, peak {megabytes:.0f} MB; {peer}: {theirs:.3g} s; "
        f"{ratio:,.1f} times faster (target {target:g}{'' if ratio >= target else ', MISSED'}); "
        f"answers differ by {difference:.1e}",
        flush=True,
    )
    if not difference <= tolerance:
        raise SystemExit(f"{job}: the answers differ by more than {tolerance:g}")
