"""The one place where functions become machine code."""

import zlib
from collections import namedtuple
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import msgspec
import numba
from numba.extending import register_jitable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Nothing calls a kernel from C, and leaving that wrapper out shortens compilation.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Counting references to each array that is passed on would cost more than the parts' own work.
_PART_OPTIONS: dict[str, Any] = {"_nrt": False, "boundscheck": True, "error_model": "numpy"}
# Inlining the short parts saves a third of the time. Inlining all would double the compilation.
_INLINED_BYTES = 600
_parts: list[Any] = []


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile on first call, keep the result on disk, and release the GIL while running.

    A cold start pays for every kernel it calls, once for each combination of argument types. So pass
    C-contiguous, writable arrays, and write plain loops: array expressions and sorts take seconds to compile.
    The cache does not notice a change to another module's constant, so take sizes from the arrays.
    Division by zero gives inf or NaN, as in NumPy.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    return cast(Callable[Arguments, Result], compiled)


def summing_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel whose sums may be reordered, so that dot products use vector instructions.

    Results repeat exactly on one kind of processor, and may differ in the last bits on another.
    """
    compiled = numba.njit(**_OPTIONS, fastmath={"reassoc", "contract"})(function)
    return cast(Callable[Arguments, Result], compiled)


def whole_kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A kernel made of `kernel_part`s. It allocates nothing, and raises IndexError outside an array."""
    compiled = numba.njit(**_OPTIONS | _PART_OPTIONS)(function)
    return cast(Callable[Arguments, Result], compiled)


def kernel_part(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Stays plain Python when Python calls it, and is compiled into a `whole_kernel` that calls it."""
    register_jitable(**_PART_OPTIONS, forceinline=len(function.__code__.co_code) < _INLINED_BYTES)(function)
    _parts.append(function)
    return function


def parts_digest() -> int:
    """Changes with the code of any `kernel_part` so far, and with any constant of its module."""
    facts = {
        repr((each.__code__.co_code, each.__code__.co_consts, each.__code__.co_names)) for each in _parts
    } | {
        repr((name, value))
        for each in {each.__module__: each for each in _parts}.values()
        for name, value in each.__globals__.items()
        if isinstance(value, int | float | tuple)
    }
    return zlib.crc32(repr((_PART_OPTIONS, _INLINED_BYTES, sorted(facts))).encode())


def places_in(struct: type[msgspec.Struct]) -> Any:
    """Each field's position, by its name, as constants that compiled code can read."""
    return as_tuple(struct)(*range(len(struct.__struct_fields__)))


def as_tuple(struct: type[msgspec.Struct]) -> Any:
    """A named tuple with the same fields, which compiled code can make."""
    return namedtuple(struct.__name__, struct.__struct_fields__)
