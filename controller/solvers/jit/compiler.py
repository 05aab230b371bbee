"""Decorators for jitted code: `kernel` for inner functions, `entry` for those Python calls."""

import functools
import inspect
import logging
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.types.misc import unliteral

from controller.solvers.jit.cache_key import source_digest
from controller.solvers.jit.checked_cache import CheckedCache
from controller.solvers.jit.pipeline import EntryPipeline, KernelPipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime nothing is reference-counted, and code that allocates does not compile.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that only other jitted code calls."""
    return _inner(function)


def inlined(function: Function) -> Function:
    """Compile a small kernel into each of its callers."""
    return _inner(function, forceinline=True)


def vectorised(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, which lets them use SIMD."""
    return _inner(function, fastmath={"reassoc", "contract"})


def _inner(function: Function, **options: Any) -> Function:
    options |= {"no_cpython_wrapper": True, "pipeline_class": KernelPipeline, **_OPTIONS}
    dispatcher = numba.njit(**options)(function)
    by_types = dispatcher.get_call_template
    # Or it would be compiled again for each constant that it is called with.
    dispatcher.get_call_template = lambda args, kws: by_types(tuple(map(unliteral, args)), kws)
    return cast(Function, dispatcher)


@functools.cache
def entry(function: Function) -> Function:
    """Compile `function` for its annotated types, or load it from the cache.

    The result is the machine code's own wrapper. It skips numba's dispatch, so it can never
    compile again in flight, and it must be given exactly the annotated types.
    """
    scalars = {int: numba.int64, float: numba.float64, bool: numba.boolean}
    signature = tuple(
        scalars.get(parameter.annotation) or parameter.annotation.numba_type
        for parameter in inspect.signature(function).parameters.values()
    )
    options = {"pipeline_class": EntryPipeline, **_OPTIONS}
    with event.install_listener("numba:compile", _CompileNotice()):
        try:
            dispatcher = numba.njit(**options)(_named_after_its_sources(function))
            dispatcher._cache = CheckedCache(dispatcher.py_func)
            compiled = dispatcher.compile(signature)
        except (RuntimeError, OSError):  # no cache folder is writable, or the disk is full
            dispatcher = numba.njit(**options)(function)
            compiled = dispatcher.compile(signature)
    _dispatchers.append(dispatcher)
    return cast(Function, compiled)


_dispatchers: list[Any] = []  # they own the machine code


def _named_after_its_sources(function: Any) -> Any:
    """numba files machine code under a function's name, and notices edits only in its own file."""
    twin = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    twin.__qualname__ = f"{function.__qualname__}_{source_digest(function.__module__)}"
    return twin


class _CompileNotice(event.Listener):
    def on_start(self, event: Any) -> None:
        _announce_compiling()

    def on_end(self, event: Any) -> None:
        pass


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("opora").info("Compiling the solver. Later starts load it from the cache.")
