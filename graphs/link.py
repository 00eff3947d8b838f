"""The register of ready-made links."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.diagram.family import Family

#: Each module's links. A link is drawn by the function of its name.
_HOMES = {
    "linear": ["qam-awgn", "nrz-filter"],
    "adaptive": ["lms-equalizer", "rls-training"],
    "optical": ["ppm-apd", "ook-apd"],
    "biased": ["ppm-shift-up", "ppm-cis"],
    "fading": ["fsk-diversity", "rls-diversity", "ppm-turbulence"],
    "coded": ["bch-awgn", "ppm-rs", "pam4-dfe"],
    "convolutional": ["conv-awgn"],
    "ldpc": ["ldpc-awgn"],
    "wireline": ["serdes"],
}


class _Links(Mapping[str, Family]):
    """A link's module is imported when the link is first asked for."""

    def __init__(self) -> None:
        self._modules = {name: f"tailwave.graphs.{home}" for home, names in _HOMES.items() for name in names}
        self._families: dict[str, Family] = {}

    def __getitem__(self, name: str) -> Family:
        if name not in self._families:
            draw = getattr(import_module(self._modules[name]), name.replace("-", "_"))
            self._families.setdefault(name, Family(draw))
        return self._families[name]

    def __contains__(self, name: object) -> bool:
        return name in self._modules

    def __iter__(self) -> Iterator[str]:
        return iter(self._modules)

    def __len__(self) -> int:
        return len(self._modules)


LINKS = _Links()


def find_link(name: str) -> Family:
    key = name.strip().lower().replace("_", "-")
    if key not in LINKS:
        raise TailwaveError(f"there is no link {brief(name)}. {suggest(key, LINKS)}")
    return LINKS[key]
