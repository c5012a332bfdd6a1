"""Return freed memory to the system between the stages of a build.

The allocators keep what a stage has freed. The next stage's larger arrays, and the workers, would
come on top of that, which is a third more for a million people.
"""

import ctypes
import sys

import pyarrow as pa


def return_freed_memory() -> None:
    pa.default_memory_pool().release_unused()
    # Only the GNU C library has this function.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
