"""Timing a job beside its peer, with the answers compared."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from resource import struct_rusage

T = TypeVar("T")


def timed(job: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of several runs in seconds, and the answer."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = job()
        seconds.append(time.perf_counter() - start)
    return min(seconds), answer


def peak_megabytes(usage: "struct_rusage | None" = None) -> float:
    """The most memory held so far. Read it before the peer runs, to have Sojourn's own."""
    import resource  # not at the top: Windows lacks it, and the tests import this file

    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def command(*arguments: object) -> tuple[float, float]:
    """The seconds and peak megabytes of one `sojourn` command, start-up included."""
    start = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "sojourn", *map(str, arguments)], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"sojourn {arguments[0]} failed")
    return time.perf_counter() - start, peak_megabytes(usage)


def report(
    job: str,
    peer: str,
    *,
    ours: float,
    theirs: float,
    target: float | None,
    difference: float,
    tolerance: float,
    megabytes: float,
) -> None:
    """Print one comparison of times in seconds; stop if the answers differ by more than the tolerance."""
    ratio = theirs / ours
    aim = "" if target is None else f" (target {target:g}{'' if ratio >= target else ', MISSED'})"
    print(
        f"{job}: {ours:.3g} s, peak {megabytes:.0f} MB; {peer}: {theirs:.3g} s; "
        f"{ratio:,.1f} times faster{aim}; "
        f"answers differ by {difference:.1e}",
        flush=True,
    )
    if not difference <= tolerance:
        raise SystemExit(f"{job}: the answers differ by more than {tolerance:g}")
