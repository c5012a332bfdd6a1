"""Compiling a loop once for an installation, or in each run where no cache can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(*signature: Any) -> Callable[[Function], Function]:
    """With a signature, it is compiled at once, and serves all arrays that convert to it."""

    def compile_loop(function: Function) -> Function:
        try:
            return cast(Function, njit(*signature, cache=True)(function))
        except RuntimeError:
            return cast(Function, njit(*signature)(function))

    return compile_loop
