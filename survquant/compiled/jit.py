"""How the loops are compiled and cached."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums use vector instructions. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk where a folder is writable.

    numba names a cache file after the function, and checks only that function's own source file.
    A checksum of this whole folder in the name makes an edited callee invalidate its callers too.
    """
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable folder: compile once in each process
        return numba.njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile a function that only other loops call. It is cached as part of them.

    Pass it ``int(k)`` where ``k`` starts from a constant, or numba compiles it a second time.
    """
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
