"""A block-diagram simulator for communication links, with error rates at any depth.

The names are loaded on first use, so that `tailwave --help` need not wait for NumPy and Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from tailwave._public import *  # noqa: F403
    from tailwave.blocks import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name in ("_public", "api", "blocks", "cli", "engine", "graphs", "painters", "plots"):
            return import_module(f"tailwave.{name}")
        if not name.startswith("_") or name == "__all__":
            public = import_module("tailwave._public")
            if name in public.__all__ or name == "__all__":
                return getattr(public, name)
        raise AttributeError(f"module 'tailwave' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*import_module("tailwave._public").__all__, "plots"]
