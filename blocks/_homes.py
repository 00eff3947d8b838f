"""Which module holds a block, as the library's own import statements tell without being run."""

import ast
from functools import cache
from importlib.abc import InspectLoader
from importlib.util import find_spec

LIBRARY = "tailwave.blocks._library"


def home_of(name: str | None) -> str:
    """The module to import for a block. For any other name, it is the whole library."""
    return _imported_by(LIBRARY).get(name or "", LIBRARY)


@cache
def _imported_by(module: str) -> dict[str, str]:
    spec = find_spec(module)
    source = spec.loader.get_source(module) if spec and isinstance(spec.loader, InspectLoader) else None
    homes: dict[str, str] = {}
    for statement in ast.parse(source or "").body:
        if isinstance(statement, ast.ImportFrom) and statement.module and statement.module != __package__:
            for alias in statement.names:
                homes |= _imported_by(statement.module) if alias.name == "*" else {alias.name: statement.module}
    return homes
