"""The fields under which blocks are listed."""

from tailwave.engine.contract.block import Block, registered_blocks

_LIBRARY = "tailwave.blocks."

#: Each field's modules or packages under blocks/. Any other is a field of its own, under its name.
_HOMES = {
    "Sources": ["sources"],
    "Modulation": ["modulation", "constellation", "dpsk", "channels.fsk"],
    "PAM": ["pam"],
    "Codes and interleavers": ["codes"],
    "Soft demappers": ["demappers"],
    "Convolutional codes and sequence detection": ["trellis"],
    "Arithmetic and sampling": ["arithmetic", "sampling"],
    "Filters": ["fir", "iir"],
    "Noise": ["noise", "impulsive"],
    "Light and detectors": ["optical"],
    "Channels and diversity": ["channels"],
    "Nonlinearities and carriers": ["nonlinear"],
    "Equalizers": ["equalizers"],
    "Wireline": ["wireline"],
    "Decisions and counters": ["decisions", "counters"],
    "Biasing by hand": ["biased_noise", "biased_apd", "weights"],
}
OWN = "Your own"


def blocks_by_field() -> dict[str, dict[str, type[Block]]]:
    """Every registered block by its field and its type name. Users' blocks come last, under `OWN`."""
    fields: dict[str, dict[str, type[Block]]] = {title: {} for title in _HOMES}
    for name, kind in sorted(registered_blocks().items()):
        fields.setdefault(_field_of(kind), {})[name] = kind
    return dict(sorted(fields.items(), key=lambda field: field[0] == OWN))


def _field_of(kind: type[Block]) -> str:
    if not kind.__module__.startswith(_LIBRARY):
        return OWN
    module = kind.__module__.removeprefix(_LIBRARY)
    titles = (title for title, homes in _HOMES.items() if any(f"{module}.".startswith(f"{home}.") for home in homes))
    return next(titles, module.partition(".")[0].replace("_", " ").capitalize())
