"""How inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, is_jitted
from numpy.typing import NDArray

from tailwave.engine.common.kernel_cache import KernelCache

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds but no reordering: results must not depend on where a chunk ends.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk: beside the source, or else in the user's cache folder."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if is_jitted(dispatcher):  # NUMBA_DISABLE_JIT leaves it a function
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A scalar helper that is compiled into its callers, so that their loops still vectorize."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def _prefer_wide_vectors(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite admits only the attributes that it lists, hence the plain set's method.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), generate


#: Called first in an arithmetic-bound kernel: LLVM otherwise leaves half of an AVX-512 register unused.
wide_vectors: Callable[[], None] = intrinsic(_prefer_wide_vectors)
