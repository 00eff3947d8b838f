"""What the decoders of an endless stream share."""

from typing import ClassVar

import numpy as np

from tailwave.blocks.trellis.viterbi import Trellis
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import Run, State
from tailwave.engine.contract.signals import Timing, Wires
from tailwave.engine.contract.soft_decoder import SoftDecoder

#: Firings after its start for which a stream may differ from its steady state: no register is longer.
OPENING = 16


class _StreamDecoder(SoftDecoder):
    streams: ClassVar[bool] = True

    def _trellis(self) -> Trellis:
        raise NotImplementedError

    def _observed(self, x: Array, firing: int) -> Array:
        """What the trellis takes for the inputs from some firing on, which is counted as far as `OPENING`."""
        raise NotImplementedError

    def timing(self, inputs: Wires) -> Timing:
        trellis = self._trellis()
        # The survivors forget their past within as many steps as they take to merge.
        return Timing(delay=trellis.depth, memory=2 * trellis.depth // len(trellis.branches.sources))

    def start(self, run: Run) -> State:
        trellis = self._trellis()
        arrival = run.inputs["x"].delay // trellis.branches.inputs
        return trellis.start(run.lanes) | {"firing": np.full(run.lanes, -arrival)}

    def step(self, run: Run, x: Array) -> Array:
        if "trellis" not in run.cache:
            run.cache["trellis"] = self._trellis()
        bits, trellis, firing = run.out["bits"], run.cache["trellis"], int(run.state["firing"][0])
        firings = len(x) // (taken := trellis.branches.inputs)
        early = min(max(-firing, 0), firings)  # what comes before the first symbol would only mislead
        first = early * len(bits) // firings
        bits[:first] = 0
        bits[first:] = trellis.advance(run.state, self._observed(x[early * taken :], max(firing, 0)))
        run.state["firing"][:] = min(firing + firings, OPENING)
        return bits

    def margin(self, soft: Array, message: Array) -> Array:
        trellis = self._trellis()
        margins = trellis.margins(self._observed(soft, 0), message)
        least: Array = margins.reshape(-1, len(trellis.branches.sources), soft.shape[1]).min(axis=1)
        return least.astype(float)
