"""A channel from its S-parameters."""

import re
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tailwave.blocks.fir import Design, _Fir
from tailwave.blocks.wireline.responses import LossyLine, Measured, Response
from tailwave.blocks.wireline.taps import pulse_taps, shortened, waveform_taps
from tailwave.blocks.wireline.touchstone import Network, read_network
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.contract.block import Run, State
from tailwave.engine.contract.signals import Wire
from tailwave.engine.contract.units import Decibels, format_quantity
from tailwave.engine.diagram.graphfile import RelativePath

#: A gain above this is no error of measurement.
_ACTIVE = 1.02


def _read_order(order: Any) -> str:
    digits = re.sub(r"[-\s,>→()\[\]]", "", str(order))
    if sorted(digits) != list("1234"):
        raise ValueError("give each line's input and output: 12-34 for 1→2 and 3→4, or 13-24 for 1→3 and 2→4")
    return f"{digits[:2]}-{digits[2:]}"


PortOrder = Annotated[str, BeforeValidator(_read_order)]


class SParameterChannel(_Fir):
    """The path through a Touchstone file between matched ends: S21 of 2 ports, or the differential Sdd21 of 4.

    With no file it is a causal line of `loss_db` at Nyquist. An input with one sample a symbol is sent as
    rectangular pulses, and comes out at `up` samples a symbol. Any other is a waveform at the wire's own rate.
    The time of flight is left out, and a pulse's peak falls on a sample.

    A missing DC point is extrapolated, and past the file's end the gain fades to nothing within a quarter of its band.
    """

    file: RelativePath | None = Field(default=None, description="Touchstone 1 or 2, with 2 or 4 ports")
    port_order: PortOrder | None = Field(
        default=None, description="12-34 for lines 1→2 and 3→4, or 13-24; by default found from the data"
    )
    window: Literal["none", "hann"] = Field(default="none", description="over the file's band; it adds loss")
    loss_db: Decibels = Field(default=20.0, ge=0, le=100, description="of the built-in line, at half the symbol rate")
    skin_share: float = Field(default=0.3, ge=0, le=1, description="of that loss; the rest is the dielectric's")
    up: int = Field(default=1, ge=1, le=128, description="samples given for each taken, which is held meanwhile")
    span: int | None = Field(
        default=None, ge=3, le=2**16, description="symbols kept on either side of the peak; by default all that matter"
    )

    @model_validator(mode="after")
    def _read_now(self) -> Self:
        """A later change to the file does not reach the block, and a worker does not need the file."""
        try:
            if self.file:
                self._measured  # noqa: B018
        except TailwaveError as error:
            raise ValueError(f"file: {str(error).rstrip('.')}") from None
        return self

    def response(self, x: Wire) -> Response:
        """The gain against frequency."""
        return self._measured if self.file else LossyLine(self.loss_db, self.nyquist(x), self.skin_share)

    def nyquist(self, x: Wire) -> float:
        """Half the input's symbol rate."""
        if x.pulse is None and self.up == 1 and not self.file:
            raise ValueError("the built-in line needs the symbol rate. Feed it from a modulator, or give a file")
        return 0.5 / (x.dt * _symbol(x))

    def design(self) -> Design:
        return Design(np.ones(1), self.up)

    def fitted(self, x: Wire) -> Design:
        if self.up > 1 or (x.pulse and x.pulse.samples == 1):
            design = pulse_taps(self.response(x), x.dt, self.up)
        else:
            design = waveform_taps(self.response(x), x.dt, x.pulse.samples if x.pulse else 0)
        return shortened(design, self.span, self.up * _symbol(x)) if self.span else design

    def start(self, run: Run) -> State:
        if not self.file:
            return {}
        name, x = self.file.name, run.inputs["x"]
        run.warnings |= {f"{name} {doubt}" for doubt in _doubts(self._network, self._order)}
        if self._order and not self.port_order:
            lines = " and ".join("→".join(line) for line in self._order.split("-"))
            run.warnings.add(f"the lines of {name} were found to run {lines}. Set port_order={self._order} to confirm")
        if (x.pulse or self.up > 1) and self._measured.end < (1 - 1e-9) * self.nyquist(x):
            end, nyquist = (format_quantity(frequency, "Hz") for frequency in (self._measured.end, self.nyquist(x)))
            run.warnings.add(f"{name} ends at {end}, below Nyquist at {nyquist}. Give a file with a wider band")
        return {}

    @cached_property
    def _network(self) -> Network:
        assert self.file
        return read_network(self.file)

    @cached_property
    def _order(self) -> str | None:
        if not self._network.paired:
            return None
        if not (order := self.port_order or self._network.evident_order()):
            raise TailwaveError(
                f"{self.file} does not show which ports its lines join, as is usual for crosstalk. "
                "Set port_order=12-34 for 1→2 and 3→4, or port_order=13-24 for 1→3 and 2→4."
            )
        return order

    @cached_property
    def _measured(self) -> Measured:
        return _path(self._network, self._order, self.window == "hann")


def _symbol(x: Wire) -> int:
    return x.pulse.samples if x.pulse else 1


@lru_cache(maxsize=16)
def _path(network: Network, order: str | None, window: bool) -> Measured:
    return Measured(network.frequencies, network.through(order), window)


@lru_cache(maxsize=16)
def _doubts(network: Network, order: str | None) -> list[str]:
    doubts = []
    gain, frequency = network.largest_gain()
    if gain > _ACTIVE:
        place = format_quantity(frequency, "Hz")
        doubts.append(f"is not passive: it has a gain of {gain:.3g} at {place}. Check its calibration and format")
    if _path(network, order, False).is_acausal():
        doubts.append("is not causal: its response begins too early. Check its phases and its de-embedding")
    if order and network.evident_order() and np.abs(network.through(order)[:2]).max() < 0.3:
        evident = np.abs(network.through(network.evident_order())[:2]).max()
        doubts += [f"passes little with port_order={order}. Try {network.evident_order()}"] * bool(evident > 0.3)
    return doubts
