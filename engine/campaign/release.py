"""Which tailwave this is. Two copies with one version number may still give other results."""

import os
import sys
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path


def _content_key() -> str:
    """A digest of the code that makes numbers, wherever it is installed and whatever its line ends."""
    files = {}
    for package in ("tailwave.engine", "tailwave.blocks"):
        spec = find_spec(package)
        for root in (spec and spec.submodule_search_locations) or ():
            for folder, inner, names in os.walk(root):
                inner[:] = filter(_is_source, inner)
                place = "/".join([package, *Path(folder).relative_to(root).parts])
                for name in (name for name in names if name.endswith(".py") and _is_source(name[:-3])):
                    with open(os.path.join(folder, name), "rb", buffering=0) as file:
                        files[f"{place}/{name}"] = file.read().replace(b"\r\n", b"\n")
    return sha256(b"\0".join(name.encode() + b"\0" + files[name] for name in sorted(files))).hexdigest()[:12]


def _is_source(name: str) -> bool:
    """Editors leave copies under names that Python cannot import."""
    return name.isidentifier() and name != "__pycache__"


#: Like `0.1.0+3fa9c2d17b40`. It is taken as the code loads, since an upgrade may replace the files afterwards.
RELEASE = f"{sys.modules['tailwave'].__version__}+{_content_key()}"
#: What a worker must share with the process that sends it tasks, whose code travels as bytecode.
BUILD = f"tailwave {RELEASE} on Python {sys.version_info.major}.{sys.version_info.minor}"
