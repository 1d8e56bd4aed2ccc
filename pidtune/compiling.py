"""How our numerics are compiled and cached."""

import hashlib
import inspect
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numpy as np
from numba import njit, types
from numba.core import event
from numba.extending import intrinsic, register_jitable

from plant_models import dq, mechanics

F = TypeVar("F", bound=Callable[..., Any])

COMPILING_NOTICE = "Compiling the simulation for this computer. This takes some seconds, the first time only."


def _if_numba_takes(**options: bool) -> dict[str, bool]:
    """Return those undocumented options that this Numba accepts. They only save time, so the rest can be dropped."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Fused multiply-add only: reordered sums would tie results to the vector width, and NaN must stay NaN.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy"}
_OPTIONS |= _if_numba_takes(no_cfunc_wrapper=True)
# Counting references to arrays would halve the speed of the loops.
_HELPER_OPTIONS = _OPTIONS | _if_numba_takes(forceinline=True, no_cpython_wrapper=True, _nrt=False)


def vector_width() -> int:
    """Return a number of floats that fills whole vector registers on this processor, with as few to spare as can be."""
    try:
        return 8 if llvm.get_host_cpu_features().get("avx512f") else 4
    except RuntimeError:  # LLVM cannot list the features of every processor.
        return 8


def inlined(function: F) -> F:
    """Compile a helper into its callers. It may not allocate."""
    return cast(F, njit(**_HELPER_OPTIONS)(function))


def in_both_engines(function: F) -> F:
    """Compile a helper into its callers, while Python can still call it uncompiled."""
    return cast(F, register_jitable(**_HELPER_OPTIONS)(function))


@cache
def _source_digest() -> str:
    folder = Path(__file__).parent
    helpers = sorted([*folder.glob("controllers/*.py"), *folder.glob("simulation/kernel/*.py")])
    paths = [Path(inspect.getfile(dq)), Path(inspect.getfile(mechanics)), Path(__file__), *helpers]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def entry_point(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk if any cache folder is writable."""
    # Numba sees changes to the function's own file only. The digest in the cache's name covers its helpers'.
    # The vector width is compiled in too, and Numba's portable cache may be shared by different processors.
    function.__qualname__ += f"_{_source_digest()}_{vector_width()}"
    try:
        return cast(F, njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, njit(nogil=True, **_OPTIONS)(function))


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify: Callable[[], None] | None = notify

    def on_start(self, _: Any) -> None:
        notify, self._notify = self._notify, None
        if notify:
            notify()

    def on_end(self, _: Any) -> None:
        pass


def when_compiling(notify: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this context, `notify` is called once if the kernel is not in the cache and must be compiled."""
    return event.install_listener("numba:compile", _FirstCompilation(notify))


@intrinsic
def _select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    return types.float64(types.boolean, types.float64, types.float64), lambda _, builder, __, args: builder.select(
        *args
    )


# `a if condition else b` with no branch.
pick = cast(Callable[[Any, float, float], float], _select)


@inlined
def larger(a: float, b: float) -> float:
    """Return the larger value, in a form that compiles to one vector instruction."""
    return pick(a > b, a, b)


@inlined
def clip(value: float, limit: float) -> float:
    """Limit `value` to ±`limit`."""
    capped = pick(value < limit, value, limit)
    return pick(capped > -limit, capped, -limit)


@inlined
def sine_of_turns(turns: float) -> float:
    """Return sin(2π·turns) to within 2e-7, in a form that vectorises."""
    within = turns - np.floor(turns + 0.5)
    x = math.tau * (2.0 * clip(within, 0.25) - within)  # Folded into a quarter turn each way.
    y = x * x
    return x * (1.0 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880 - y * (1 / 39916800))))))
