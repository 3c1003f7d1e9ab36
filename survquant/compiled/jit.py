"""How the loops are compiled and cached."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

from ..parallel import attended

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_WAIT = "survquant is compiling its solver. That takes several seconds, once after installation."
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk where a folder is writable.

    numba names a cache file after the function, and checks only that function's own source file.
    A checksum of this whole folder in the name makes an edited callee invalidate its callers too.
    """
    if numba.config.DISABLE_JIT:  # compiled loops divide by zero without a word
        return np.errstate(all="ignore")(function)
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable folder: compile once in each process
        return numba.njit(**_OPTIONS)(function)


def by_address(function: Callable[..., Any], signature: str) -> Callable[[], Any]:
    """Return what compiles a function on first use, for loops to take as an argument.

    numba optimises a callee again inside each of its callers. A large one is compiled only once if
    it is called by its address.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    options = {name: _OPTIONS[name] for name in ("error_model", "fastmath")}

    @cache
    def built() -> Any:
        if numba.config.DISABLE_JIT:
            return function
        with event.install_listener("numba:compile", _Announcer()):
            try:
                return numba.cfunc(signature, cache=True, **options)(function)
            except RuntimeError:  # no writable folder
                return numba.cfunc(signature, **options)(function)

    return built


class _Announcer(event.Listener):
    """Says what the wait is for, unless the solver is in the cache and nothing is compiled."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and attended():
            self.said = True
            print(_WAIT, file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        return


def helper(function: Function) -> Function:
    """Compile a function that only other loops call. It is cached as part of them.

    Pass it ``int(k)`` where ``k`` starts from a constant, or numba compiles it a second time.
    """
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
