"""Whether a slicer's wrong decisions breed more, as through a decision-feedback equalizer.

No margin foresees such an error, and the decision that is fed back may be hidden in a block. So the noise is kicked
until one decision just turns, and any other that turns with it was turned by it.
"""

from contextlib import suppress

import numpy as np

from tailwave.engine.common.errors import DivergenceError
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import bits_to_symbols
from tailwave.engine.estimation.problem.slicers import Slicer
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.netlist import upstream
from tailwave.engine.planning.plan import Stream
from tailwave.engine.running.feed import RandomFeed

_LANES, _WATCHED = 1024, 96
#: In standard deviations, and the halvings that find the least that turns a decision.
_HARDEST_KICK, _BISECTIONS = 64.0, 20
#: The longest of the bursts, which may be chance or an even rarer tail.
_IGNORED = 2


def propagation(window: Window, slicer: Slicer) -> int:
    """For how many decisions a wrong one goes on to cause others; 0 if it hardly ever does."""
    link, others = window.link, {other.node.name for other in window.slicers} - {slicer.node.name}
    hop = [link.plan.nodes[name] for name in sorted(upstream(link.plan.nodes, [slicer.node.name], others) - others)]
    if not any(node.looped or (node.stateful and not (node.draws or node.on_bits)) for node in hop):
        return 0
    sources, longest = {node.name for node in hop if not node.stateful}, 0
    for stream in link.streams:
        if stream.node in sources and stream.draw.kind != "bit" and not stream.draw.once:
            with suppress(DivergenceError):
                longest = max(longest, int(np.sort(_burst_lengths(window, slicer, stream))[-1 - _IGNORED]))
    return longest


def _burst_lengths(window: Window, slicer: Slicer, kicked: Stream) -> Array:
    """By lane, from the decision that a kick turns to the last that turns with it."""
    pilot, symbol = window.pilot, -(-kicked.rate // window.link.plan.symbols)
    frames = 2 * window.lead + window.link.frames(_WATCHED) + 1
    lanes, start = min(_LANES, pilot.room(frames)), window.lead * kicked.rate
    direction = np.random.default_rng(0).standard_normal((symbol, lanes))

    def decided(sizes: Array) -> Array:
        fresh = RandomFeed(("propagation",))

        def kick(stream: Stream, out: Array) -> None:
            fresh.fill(stream, out)
            if stream == kicked:
                out[start : start + symbol] += sizes * direction

        return bits_to_symbols(slicer.bits(pilot.run(frames, np.arange(lanes) % pilot.distinct, kick)), slicer.width)

    low, calm = np.zeros(lanes), decided(np.zeros(lanes))
    for halving in range(1, _BISECTIONS + 1):
        step = _HARDEST_KICK / 2**halving
        low += step * (decided(low + step) == calm).all(axis=0)
    turned = decided(low + step) != calm
    lengths: Array = (len(turned) - 1 - turned[::-1].argmax(axis=0) - turned.argmax(axis=0)) * turned.any(axis=0)
    return lengths
