"""Time each stage of a build, and give back its memory when it ends."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from coordcenter.memory import return_freed_memory
from coordcenter.progress import Progress


class Stopwatch:
    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, stage: str, shown_as: str | None = None) -> Iterator[None]:
        """Time a stage. One that reports no progress of its own is `shown_as` a single step."""
        start = time.perf_counter()
        if shown_as:
            self.progress(shown_as, 0, 1)
        yield
        return_freed_memory()
        if shown_as:
            self.progress(shown_as, 1, 1)
        self.seconds[stage] = round(time.perf_counter() - start, 3)
