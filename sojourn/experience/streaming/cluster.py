"""Running one function on every batch with Dask. Results come back in the order of the batches."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from sojourn._common.warning import warn
from sojourn.errors import SojournError

T = TypeVar("T")

_BATCHES_AHEAD = 2  # for each thread of the cluster
_MOST_AHEAD = 32


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client that Dask uses for whatever is computed in the block: the one given, or a new one for an address."""
    try:
        import distributed
    except ImportError:
        raise SojournError('a scheduler needs Dask: run pip install ".[dask]" in a clone of Sojourn') from None
    import dask

    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise SojournError(
                    f"cannot reach a Dask scheduler at {scheduler!r}: {error}", argument="scheduler"
                ) from error
        if client.status != "running":
            raise SojournError(f"the Dask client is {client.status}: give one that is running, or an address")
        if not client.nthreads():
            warn("The Dask cluster has no workers yet; the scan waits for one.")
        # A batch travels inside its task, so the scheduler can hand it to another worker if the first one stops.
        stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}))
        stack.enter_context(client.as_current())
        try:
            yield client
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError) as error:
            raise SojournError(f"the Dask cluster did not finish the work: {error or 'it was cancelled'}") from error
        except ModuleNotFoundError as error:
            raise SojournError(f"{error}: install the same packages on the scheduler and every worker") from error


def current_client() -> Any:
    """The client that Dask would use by itself, if there is one."""
    with suppress(ImportError, ValueError):
        import distributed

        return distributed.Client.current()
    return None


def sent(client: Any, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
    """The results of tasks that carry their data from here. Only a few are on their way at any time."""
    ahead = min(_BATCHES_AHEAD * max(sum(client.nthreads().values()), 1), _MOST_AHEAD)
    running: deque[Any] = deque()
    for task in tasks:
        running.append(client.submit(_run, task, pure=False))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def computed(client: Any, tasks: Sequence[Any], report: Callable[[float], object]) -> Iterator[Any]:
    """The results of delayed tasks, on the cluster or else on this machine's threads."""
    if client is None:
        import dask
        from dask.callbacks import Callback

        def count(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
            report(
                len(state["finished"]) / sum(len(state[name]) for name in ("waiting", "ready", "running", "finished"))
            )

        with Callback(posttask=count):
            results = dask.compute(*tasks)
        yield from results
        return
    running = deque(client.compute(list(tasks)))
    while running:
        yield running.popleft().result()
        report(1 - len(running) / len(tasks))


def _run(task: Callable[[], T]) -> T:
    return task()
