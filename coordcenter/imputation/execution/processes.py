"""Run tasks in worker processes on this machine."""

import gc
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from multiprocessing import Pipe
from typing import Any

import cloudpickle

# loky, unlike multiprocessing, does not run the user's script again in each worker.
from loky import BrokenProcessPool, ProcessPoolExecutor

from coordcenter.errors import ImputationError
from coordcenter.imputation.execution.reproducibility import call_task
from coordcenter.memory import keep_freed_memory

_POLL_SECONDS = 0.25
_received: list[Any] = []


class Processes:
    """The processes stay until `close`, since each takes seconds to start."""

    def __init__(self, function: Callable[..., Any], shared: Any, count: int) -> None:
        libraries = "OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"
        env = {f"{name}_THREADS": "1" for name in libraries}
        # As bytes, so that a worker imports what they need only after the next one has started.
        payload = [cloudpickle.dumps((function, shared))]
        self.count, self._steps = count, Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(
            count, initializer=_receive, initargs=(payload, self._steps[1], os.getpid()), env=env
        )

    def run(
        self, items: Sequence[Any], on_step: Callable[[int], None] | None
    ) -> Iterator[tuple[int, Any]]:
        queue = enumerate(items)
        running: dict[Future[Any], int] = {}
        try:
            while True:
                # Few at a time, so that results which are not yet taken do not pile up.
                for place, item in itertools.islice(queue, self.count + 1 - len(running)):
                    running[self._pool.submit(_work, item, place if on_step else None)] = place
                if not running:
                    return
                done = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
                while on_step and self._steps[0].poll():
                    on_step(self._steps[0].recv())
                for future in done:
                    yield running.pop(future), future.result()
        except BrokenProcessPool:
            raise ImputationError(
                "A worker process died, most likely for lack of memory. "
                "Run again with fewer --workers."
            ) from None

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        for end in self._steps:
            end.close()


def _receive(payload: list[bytes], steps: Any, parent: int) -> None:
    # What the payload imports and holds is never garbage.
    gc.disable()
    _received[:] = *cloudpickle.loads(payload.pop()), steps
    gc.freeze()
    gc.enable()
    keep_freed_memory()
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A killed build must not leave workers behind."""
    import psutil

    while psutil.pid_exists(parent):
        time.sleep(1)
    os._exit(1)


def _work(item: Any, place: int | None) -> Any:
    function, shared, steps = _received
    return call_task(function, shared, item, None if place is None else lambda: steps.send(place))
