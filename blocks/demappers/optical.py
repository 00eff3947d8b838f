"""Log-likelihood ratios for OOK and PPM, from the current of a photon counter or an avalanche photodiode."""

import math
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from tailwave.blocks.demappers.ratios import _Demapper, bit_ratios
from tailwave.blocks.modulation import Order, Oversampling
from tailwave.blocks.optical.detectors import ELECTRON_CHARGE, _Apd
from tailwave.blocks.optical.wmc import Wmc, excess_noise
from tailwave.engine.common.kernel import Array, kernel
from tailwave.engine.contract.block import Run
from tailwave.engine.contract.signals import Port, Ports, Wire, Wires
from tailwave.engine.contract.units import AmperesPerRootHertz, Watts

#: Primaries in a slot with no light at all, so that a ratio stays finite.
_DARKEST = 1e-9
#: Normal deviates: those at which a table has its entries, and those at which an entry's integrand is taken.
_ENTRIES, _NODES = np.linspace(-10, 10, 161), np.linspace(-30, 30, 601)


class _PulseDemapper(_Apd):
    gain: float = Field(default=1.0, ge=1, le=1e4, description="G, the mean avalanche gain; 1 for a photon counter")
    on_power: Watts = Field(default=13e-12, ge=0, le=1e9, description="all the light on the detector in a pulse")
    off_power: Watts = Field(default=1e-11, ge=0, le=1e9, description="all the light on it otherwise")
    thermal_noise: AmperesPerRootHertz = Field(default=0.0, ge=0, le=1e3, description="a ThermalNoise's density")

    @model_validator(mode="after")
    def _pulse_is_brighter(self) -> Self:
        if self.on_power < self.off_power:
            raise ValueError(f"on_power={self.on_power:g} is below off_power={self.off_power:g}. Add the background")
        return self

    def _check_input(self, x: Wire, samples: int) -> None:
        if x.dt and x.pulse and x.pulse.samples != samples:
            raise ValueError(
                f"it takes {samples} samples a symbol, but its input has {x.pulse.samples}. Give it the encoder's"
            )

    def _evidence(self, run: Run, current: Array, samples: int) -> Array:
        """log P(charge | pulse) / P(charge | none) for each slot of so many samples."""
        electrons: Array = current.reshape(-1, samples, run.lanes).sum(axis=1) * (run.dt / ELECTRON_CHARGE)
        (per_watt, dark), seconds = self.primary_rates(), samples * run.dt
        on, off = (max((per_watt * power + dark) * seconds, _DARKEST) for power in (self.on_power, self.off_power))
        if self.thermal_noise:
            deviation = self.thermal_noise * math.sqrt(seconds / 2) / ELECTRON_CHARGE
            laws = (Wmc(primaries, self.gain, self.ionization_ratio) for primaries in (on, off))
            return np.asarray(np.interp(electrons, *_evidence_table(*laws, deviation)))
        if self.gain == 1:
            return electrons * math.log(on / off) - (on - off)
        _weigh_avalanches(electrons, on, off, self.gain, excess_noise(self.gain, self.ionization_ratio))
        return electrons


class OokDemapper(_PulseDemapper):
    """log P(0) / P(1) for each bit of on-off keying, from a detector's current, which it sums over the bit.

    Give it the detector's parameters, and the light that reaches that. The charge is taken to be Poisson at unit
    gain, and else to follow WmcApd's law, where a negative charge counts as none. Thermal noise is convolved
    with that law, which at unit gain is then Gaussian.
    """

    samples_per_bit: Oversampling = 1

    def ports(self) -> Ports:
        return Ports({"current": Port("real", self.samples_per_bit, unit="A")}, {"llr": Port("real", unit="")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        self._check_input(inputs["current"], self.samples_per_bit)
        return output

    def step(self, run: Run, current: Array) -> Array:
        return -self._evidence(run, current, self.samples_per_bit)


class PpmDemapper(_PulseDemapper, _Demapper):
    """log P(0) / P(1) for each bit of a PpmEncoder's word, from a detector's current, which it sums over each slot.

    Its statistics are those of an OokDemapper. A word's bits fail together, so interleave them.
    """

    order: Order = Field(default=2, description="M, slots a word: a power of two")
    samples_per_slot: Oversampling = 1

    def ports(self) -> Ports:
        current = Port("real", self.order * self.samples_per_slot, unit="A")
        return Ports({"current": current}, {"llr": Port("real", self.order.bit_length() - 1, unit="")})

    def describe(self, output: Wire, inputs: Wires) -> Wire:
        self._check_input(inputs["current"], self.order * self.samples_per_slot)
        return output

    def step(self, run: Run, current: Array) -> Array:
        evidence = self._evidence(run, current, self.samples_per_slot).reshape(-1, self.order, run.lanes)
        _demap_words(evidence, self.rule == "exact", run.out["llr"].reshape(len(evidence), -1, run.lanes))
        return run.out["llr"]


@kernel
def _demap_words(evidence: Array, exact: bool, out: Array) -> None:
    for word in range(len(out)):
        bit_ratios(evidence[word], exact, out[word])


@kernel
def _weigh_avalanches(electrons: Array, on: float, off: float, gain: float, excess: float) -> None:
    """In place. With u = r / G and v = (F − 1) u + n, the WMC density goes as n v^(−3/2) exp(−(u − n)² / 2v)."""
    charges, prior = electrons.ravel(), math.log(on / off)
    for index in range(len(charges)):
        u = max(charges[index], 0.0) / gain
        v_on, v_off = (excess - 1) * u + on, (excess - 1) * u + off
        charges[index] = prior - 1.5 * math.log(v_on / v_off) + ((u - off) ** 2 / v_off - (u - on) ** 2 / v_on) / 2


@lru_cache(maxsize=16)
def _evidence_table(on: Wmc, off: Wmc, deviation: float) -> tuple[Array, Array]:
    """Charges, and their log ratios once Gaussian noise of that deviation is added. More charge never counts less."""
    lines = [law.from_normal(_ENTRIES) + deviation * _ENTRIES for law in (on, off)]
    charges = np.unique([*lines, np.linspace(lines[1][0], lines[0][-1], len(_ENTRIES))])
    ratios = _log_blurred(on, deviation, charges) - _log_blurred(off, deviation, charges)
    return charges, np.minimum.accumulate(ratios[::-1])[::-1]


def _log_blurred(law: Wmc, deviation: float, charges: Array) -> Array:
    """The convolution's log density, but for a constant. Either factor may be the narrow one, so each sets nodes."""
    from scipy.special import logsumexp

    own = np.broadcast_to(law.from_normal(_NODES), (len(charges), len(_NODES)))
    edges = np.sort(np.hstack([own, charges[:, None] + deviation * _NODES]), axis=1)
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    with np.errstate(divide="ignore"):
        terms = law.logpdf(middles) + np.log(np.diff(edges)) - ((charges[:, None] - middles) / deviation) ** 2 / 2
    return np.asarray(logsumexp(terms, axis=1))
