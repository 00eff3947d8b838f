"""Write docs/blocks.md and docs/links.md from the registered blocks and links: python docs/make_reference.py"""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tailwave as tw
from tailwave.cli.catalogue import shown_default
from tailwave.engine.contract.block import registered_blocks
from tailwave.engine.contract.parameters import Parameter, Parameters
from tailwave.graphs.link import LINKS

NOTICE = "<!-- Written by docs/make_reference.py from the source. Edit the source, then run it again. -->"

#: Each heading's modules or packages under blocks/.
FIELDS = {
    "Sources": ["sources"],
    "Modulation": ["modulation", "channels.fsk"],
    "PAM": ["pam"],
    "Codes and interleavers": ["codes"],
    "Soft demappers": ["demappers"],
    "Convolutional codes and sequence detection": ["trellis"],
    "Arithmetic and sampling": ["arithmetic", "sampling"],
    "Filters": ["fir", "iir"],
    "Noise": ["noise"],
    "Light and detectors": ["optical"],
    "Channels and diversity": ["channels"],
    "Nonlinearities and carriers": ["nonlinear"],
    "Equalizers": ["equalizers"],
    "Wireline": ["wireline"],
    "Decisions and counters": ["decisions", "counters"],
    "Biasing by hand": ["biased_noise", "biased_apd", "weights"],
}

#: What a block that has no defaults for them is given, to show its ports.
REQUIRED = {"GaussianNoise": {"variance": 1}, "BiasedNoise": {"variance": 1}, "Butterworth": {"cutoff": 1}}

BLOCKS_INTRO = """\
Each block is `tw.Name(parameter=value)` in Python and `"type": "Name"` in a [graph file](file-format.md). All take
a `name` too. `tailwave list Name` prints an entry, and you can [write your own](writing-a-block.md).

- **Ports.** `>>` uses the first input and the first output. Call a block to wire its inputs by name, and take
  another output as `signal["gain"]`, or all as `faded, gain = signal`.
  A `number` is real or complex, and a `weight` is the logarithm of a likelihood ratio.
  `×n` is the samples that a port takes or gives each time the block fires, at the
  default parameters; unmarked ports have one, and a `frame` port follows its wire. "Set by" names the parameters
  that change the ports' number, kinds or rates.
- **Values** are in SI, and may be [typed with their unit](command-line.md#quantities). A list of samples may come
  from a [data file](data.md). In the equations, t counts samples and dt is the time between two.
"""

WMC = """\
`tw.Wmc(primaries, gain, ionization_ratio)` is the law that a [WmcApd](#wmcapd) draws from, for calculations of your
own. {text}

{table}

```python
import tailwave as tw

law = tw.Wmc(primaries=100, gain=200, ionization_ratio=0.02)
print(law.mean, law.variance, law.sf(100_000))
```
"""

WMC_FUNCTIONS = [
    ("`mean`, `variance`", "nG and nG²F"),
    ("`scale`", "G(F − 1). The support begins variance / scale below the mean"),
    ("`pdf(count)`, `logpdf(count)`", "The density"),
    ("`cdf(count)`, `logcdf(count)`", "The chance of fewer electrons"),
    ("`sf(count)`, `logsf(count)`", "The chance of more, accurate far into the tail"),
    ("`from_normal(z)`", "The count whose distribution function is Φ(z). Normal z give samples"),
    ("`to_normal(count)`", "Its inverse"),
]

LINKS_INTRO = """\
A link's name stands wherever a graph does. Its parameters draw it, and `block.field` then changes any one block.
The blocks are in the [reference](blocks.md), and `tailwave draw NAME -o link.png` shows how they are wired.

```sh
tailwave run ppm-apd --set order=4 --set on_power=12.5pW --set apd.gain=150
```

```python
import tailwave as tw

link = tw.link("ppm-apd", order=4, on_power="12.5pW").with_settings({"apd.gain": 150})
```

Each is a short function in [graphs/](../graphs), with its saved file beside it. Copy one to start your own.
"""


def escape(text: str) -> str:
    """Keep Markdown from reading an equation's stars and bars."""
    return re.sub(r"`[^`]*`|[*|]", lambda found: found[0] if len(found[0]) > 1 else f"\\{found[0]}", text)


def table(heads: list[str], rows: Iterable[Iterable[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heads, ["---"] * len(heads), *rows))


def anchor(title: str) -> str:
    return f"[{title}](#{title.lower().replace(' ', '-')})"


def code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def bounds(annotation: Any) -> Iterator[tuple[str, float]]:
    """The ge, gt, le and lt in a field or a type, through unions and `Annotated`."""
    for name in ("ge", "gt", "le", "lt"):
        if getattr(annotation, name, None) is not None:
            yield name, getattr(annotation, name)
    for part in (*getattr(annotation, "metadata", ()), *get_args(getattr(annotation, "annotation", annotation))):
        yield from bounds(part)


def allowed(parameter: Parameter, field: Any) -> str:
    signs = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    # Bounds of 1e30 and beyond only keep sums finite.
    limits = {
        name: f"{value:,}" if parameter.whole and value < 1e7 else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")
        for name, value in bounds(field)
        if abs(value) < 1e30
    }
    span = ", ".join(f"{signs[name]} {value}" for name, value in limits.items())
    if set(limits) == {"ge", "le"}:
        span = f"{limits['ge']} to {limits['le']}"
    if isinstance(parameter.default, bool):
        return "`true`, `false`"
    if get_origin(field.annotation) is Literal:
        return code(get_args(field.annotation))
    kind = "whole" if parameter.whole else "list" if isinstance(parameter.default, tuple) else ""
    return ", ".join(filter(None, [code(parameter.choices), kind, span and f"{span} {parameter.unit}".strip()]))


def parameter_table(model: type[Parameters]) -> str:
    rows = [
        (f"`{name}`", shown_default(one), allowed(one, model.model_fields[name]), escape(one.description))
        for name, one in model.parameters().items()
    ]
    return table(["Parameter", "Default", "Allowed", "Meaning"], rows) if rows else ""


def variants(block: tw.Block) -> Iterator[tuple[str, tw.Ports]]:
    """The block's ports with one parameter changed, to learn which parameters they follow."""
    for name, parameter in block.parameters().items():
        value = getattr(block, name)
        others = [not value] if isinstance(value, bool) else [2 * (value or 1)] if parameter.whole else []
        for other in (*others, *parameter.choices):
            with suppress(tw.TailwaveError):
                yield name, block.replace(**{name: other}).ports()


def port_list(ports: Mapping[str, tw.Port], others: list[tuple[str, Mapping[str, tw.Port]]]) -> str:
    def shown(name: str, port: tw.Port) -> str:
        rate = {None: ", frame", 1: ""}.get(port.rate, f" ×{port.rate}")
        return f"`{name}` ({port.kind}{f' in {port.unit}' * bool(port.unit)}{rate})"

    def outline(some: Mapping[str, tw.Port]) -> list[str]:
        return [shown(*each) for each in some.items()]

    # Numbered ports only repeat those that are shown.
    optional = {
        f"optionally {shown(name, port)}": None
        for _, some in others
        for name, port in some.items()
        if name not in ports and not name[-1].isdigit()
    }
    follows = dict.fromkeys(name for name, some in others if outline(some) != outline(ports))
    return ", ".join([*outline(ports), *optional]) + f"; set by {code(follows)}" * bool(follows)


def block_entry(name: str, kind: type[tw.Block]) -> Iterator[str]:
    block = kind(**REQUIRED.get(name, {}))
    ports, others = block.ports(), list(variants(block))
    sides = {
        "In": port_list(ports.inputs, [(field, some.inputs) for field, some in others]),
        "Out": port_list(ports.outputs, [(field, some.outputs) for field, some in others]),
    }
    yield f"### {name}"
    yield escape(inspect.cleandoc(kind.__doc__ or ""))
    yield "\n".join(f"- **{side}:** {text}" for side, text in sides.items() if text)
    yield parameter_table(kind)


def field_of(kind: type[tw.Block]) -> str:
    module = kind.__module__.removeprefix("tailwave.blocks.") + "."
    return next(title for title, homes in FIELDS.items() if any(module.startswith(f"{home}.") for home in homes))


def blocks_page() -> Iterator[str]:
    library = {name: kind for name, kind in sorted(registered_blocks().items()) if name in tw.blocks.__all__}
    fields = {title: [name for name, kind in library.items() if field_of(kind) == title] for title in FIELDS}
    yield from ("# Blocks", NOTICE, BLOCKS_INTRO)
    contents = [(anchor(title), ", ".join(map(anchor, names))) for title, names in fields.items()]
    yield table(["Field", "Blocks"], [*contents, (anchor("The APD law"), "`Wmc`")])
    for title, names in fields.items():
        yield f"## {title}"
        for name in names:
            yield from block_entry(name, library[name])
    yield "## The APD law"
    yield WMC.format(text=inspect.getdoc(tw.Wmc), table=table(["Name", "Gives"], WMC_FUNCTIONS))


def links_page() -> Iterator[str]:
    links = dict(sorted(LINKS.items()))
    yield from ("# Ready-made links", NOTICE, LINKS_INTRO)
    yield table(["Link", "Is"], [(anchor(name), link.description.partition("\n")[0]) for name, link in links.items()])
    for name, link in links.items():
        parts = ", ".join(f"`{path}` ({anchor(block.type_name)})" for path, block in link({}).leaves() if first(path))
        yield from (f"## {name}", escape(link.description))
        yield textwrap.fill(
            "Blocks at the defaults: " + parts.replace("](#", "](blocks.md#") + ".", 120, break_on_hyphens=False
        )
        yield parameter_table(link._model)


def first(path: str) -> bool:
    """Whether a block lies outside the second and later branches, which repeat the first."""
    return not path.startswith("branch_") or path.startswith("branch_1.")


def pages() -> dict[str, str]:
    made = {"blocks.md": blocks_page(), "links.md": links_page()}
    return {name: "\n\n".join(part.strip() for part in parts if part) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for file, text in pages().items():
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
