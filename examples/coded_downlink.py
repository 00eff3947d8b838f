"""A photon-starved downlink with soft decoding: the K = 7 code on 16-PPM, received by a photon counter.

Of a few photons a pulse, often none arrives. A hard decision must then guess four bits, while the demapper tells
the decoder that it knows nothing of them. The interleaver parts those four bits.
"""

from scipy.constants import c, h

import tailwave as tw

ORDER, SLOT, WAVELENGTH, EFFICIENCY = 16, 2e-9, 1550e-9, 0.7
WATTS_A_COUNT = h * c / WAVELENGTH / EFFICIENCY / SLOT
COUNTER = {"quantum_efficiency": EFFICIENCY, "wavelength": WAVELENGTH}
SHAPE = {"depth": 4, "length": 32}


def downlink(signal=3.0, background=0.05, decisions="soft"):
    """`signal` and `background` are the mean counts in a slot."""
    on, off = (signal + background) * WATTS_A_COUNT, background * WATTS_A_COUNT
    link = tw.Graph("coded-downlink")
    bits = link.add(tw.BitSource(rate=2 / (ORDER * SLOT)))
    coded = bits >> tw.ConvolutionalEncoder() >> tw.BlockInterleaver(**SHAPE)
    counts = coded >> tw.PpmEncoder(order=ORDER) >> tw.Laser(on=on, off=off) >> tw.PinDiode(**COUNTER)
    if decisions == "soft":
        heard = counts >> tw.PpmDemapper(order=ORDER, on_power=on, off_power=off, **COUNTER)
    else:
        heard = counts >> tw.PpmDecoder(order=ORDER)
    tw.BerCounter()(sent=bits, received=heard >> tw.BlockDeinterleaver(**SHAPE) >> tw.ViterbiDecoder())
    return link


curve = tw.sweep(downlink, {"signal": [1.6, 1.8, 2], "decisions": ["hard", "soft"]}, method="plain", precision=0.2)
print(curve)

ax = tw.plots.ber_curve(curve)
ax.set_xlabel("Signal photons counted in a pulse")
ax.figure.savefig("coded_downlink.png")
