"""Keep freed memory within a stage of work, and return it to the system between stages."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as the GNU C library numbers its settings
_KEPT_BYTES, _LARGEST_KEPT_ARRAY = 2**28, 2**25


def keep_freed_memory() -> None:
    """A chain frees arrays of a few megabytes at each fit, which would be paged in again."""
    _if_glibc("mallopt", _TRIM_THRESHOLD, _KEPT_BYTES)
    _if_glibc("mallopt", _MMAP_THRESHOLD, _LARGEST_KEPT_ARRAY)


def return_freed_memory() -> None:
    """The next stage's larger arrays, and the workers, would come on top of what the last freed."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    _if_glibc("malloc_trim", 0)


def _if_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "gnu_get_libc_version"):
        getattr(library, name)(*map(ctypes.c_long, arguments))
