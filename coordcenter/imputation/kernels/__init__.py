"""These speed up steps that the methods describe. NumPy can do each of them too."""

import functools
import importlib
import logging
import os
import time
from types import ModuleType

WORTH_COMPILED = 1500
"""For fewer people, NumPy has finished before Numba has been imported."""
_loading_seconds: dict[str, float] = {}


def are_switched_off() -> bool:
    return os.environ.get("COORDCENTER_KERNELS", "").strip().lower() == "off"


def compiled_loops(name: str, people: float = float("inf")) -> ModuleType | None:
    """Return one of this package's modules of compiled loops, or None where NumPy must serve."""
    return None if people < WORTH_COMPILED else _imported(name)


def clock_without_loading() -> float:
    """Read a clock that stands still while loops are compiled or loaded, which happens once."""
    return time.perf_counter() - sum(_loading_seconds.values())


@functools.cache
def _imported(name: str) -> ModuleType | None:
    """Importing a module compiles its loops, or reads them from the cache."""
    if are_switched_off():
        return None
    began = time.perf_counter()
    try:
        return importlib.import_module(f"{__name__}.{name}")
    except Exception as error:
        _note_failure(type(error).__name__)
        return None
    finally:
        _loading_seconds[name] = time.perf_counter() - began


@functools.cache
def _note_failure(kind: str) -> None:
    logging.getLogger("coordcenter").warning(
        "note: Numba could not compile its loops here (%s), so NumPy does their work, more slowly. "
        "Set COORDCENTER_KERNELS=off to skip the attempt.",
        kind,
    )
