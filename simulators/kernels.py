"""Hot loops are compiled by numba on first use, and kept on disk for every later run.

numba compiles a function again for each mix of read-only and writable arrays, and messages hold read-only ones. So a
`kernel` takes all its arrays as read-only, and is compiled once. It returns its results. Only arrays that come in
a named tuple, or are annotated as `Out`, are taken as they are, and may be written.
"""

import sys
import zlib
from collections.abc import Callable
from functools import wraps
from inspect import signature
from multiprocessing import parent_process
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted

from simulators import kernel_arguments
from simulators.kernel_arguments import Out as Out
from simulators.kernel_arguments import type_of

F = TypeVar("F", bound=Callable[..., Any])

NOTICE = "Compiling the solvers. This takes up to a minute, and happens only on the first use after installing."
_compiling = Lock()


def kernel(function: F) -> F:
    """Compile a function that Python calls with arrays, numbers and named tuples of them, all by position."""
    return _compiled_on_use(function)


def threaded_kernel(function: F) -> F:
    """A `kernel` that runs for long, and frees the interpreter's lock so that threads use every core."""
    return _compiled_on_use(function, nogil=True)


def in_place_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and fills its `Out` arrays. It is the cheapest to call."""
    return _compiled_on_use(function, _nrt=False)


def _compiled_on_use(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    dispatcher: Any = None
    versions: list[Callable[..., Any]] = []

    def compile_for(arguments: tuple[Any, ...]) -> Any:
        nonlocal dispatcher
        with _compiling:
            dispatcher = dispatcher or cached_on_disk(function, **options)
            annotations = [parameter.annotation for parameter in signature(function).parameters.values()]
            version = dispatcher.compile(tuple(map(type_of, arguments, annotations)))
            if version not in versions:
                versions.append(version)
            return version

    @wraps(function)
    def call(*arguments: Any) -> Any:
        for version in versions:
            try:
                return version(*arguments)
            except TypeError:
                pass  # It was compiled for other types.
        return compile_for(arguments)(*arguments)

    return cast(F, call)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It may write into its arguments."""
    return cast(F, numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def inner(function: F) -> F:
    """A `helper` that neither allocates nor returns an array. It counts no references, and so is faster."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(_nrt=False, **options)(function))


def cached_on_disk(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function with these options of numba, and keep it on disk if a folder is writable."""
    # numba sees a change only in the function's own file. Its files on disk go by this name, which covers the others.
    files = {*_source_files(function), kernel_arguments.__file__}
    sources = b"".join(Path(path).read_bytes() for path in sorted(files))
    function.__qualname__ = f"{function.__name__}_{zlib.crc32(sources):08x}"
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(**options)(function)


def _source_files(function: Callable[..., Any]) -> set[str]:
    """The files of a function and of the compiled functions that it reaches."""
    reached = [function]
    for caller in reached:
        names = caller.__code__.co_names
        used: list[Any] = [caller.__globals__.get(name) for name in names]
        modules = [vars(each) for each in used if isinstance(each, ModuleType)]
        used += [module.get(name) for module in modules for name in names]
        reached += {each.py_func for each in used if is_jitted(each)} - set(reached)
    files = {each.__code__.co_filename for each in reached}
    return {file for file in files if Path(file).is_file()}


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why the run is waiting. Code that is loaded from disk is no compilation."""

    is_given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        is_ours = module.startswith(("simulators.", "controllers.", "testbed."))
        if is_ours and not self.is_given and parent_process() is None:
            self.is_given = True
            print(NOTICE, file=sys.stderr, flush=True)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
