"""The block library. A block's module is imported when it is first named, here or in a graph file."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from tailwave.blocks._homes import LIBRARY, home_of
from tailwave.engine.contract.block import load_on_demand

load_on_demand(lambda type_name: import_module(home_of(type_name)))

if TYPE_CHECKING:  # mypy does not follow what the library adds to its __all__
    from tailwave.blocks._library import *  # noqa: F403
    from tailwave.blocks.biased_apd import *  # noqa: F403
    from tailwave.blocks.biased_noise import *  # noqa: F403
    from tailwave.blocks.channels import *  # noqa: F403
    from tailwave.blocks.codes import *  # noqa: F403
    from tailwave.blocks.demappers import *  # noqa: F403
    from tailwave.blocks.equalizers import *  # noqa: F403
    from tailwave.blocks.nonlinear import *  # noqa: F403
    from tailwave.blocks.trellis import *  # noqa: F403
    from tailwave.blocks.wireline import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__" or (name.isidentifier() and not name.startswith("__")):
            if home_of(name) == LIBRARY and find_spec(f"{__name__}.{name}"):
                return import_module(f"{__name__}.{name}")
            if hasattr(home := import_module(home_of(name)), name):
                globals()[name] = getattr(home, name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list({*import_module(LIBRARY).__all__, *globals()})
