"""The jobs that tailwave and its peers both do, and their true answers. Nothing here uses either."""

import itertools

import numpy as np
from scipy.linalg import convolution_matrix
from scipy.special import ndtr

EBN0_DB = 6.0
AWGN_BER = float(ndtr(-np.sqrt(2 * 10 ** (EBN0_DB / 10))))
#: Of a root-raised-cosine filter with 65 taps.
SAMPLES, SPAN, ROLLOFF = 8, 8, 0.35

CHANNEL, NOISE_VARIANCE = (0.3, 0.9, 0.3), 0.1
TAPS, STEP, TRAINING = 11, 0.004, 2000

#: The link ppm-apd: its excess noise factor, and its powers for the race and for the growth with the order.
EXCESS = 0.02 * 200 + (2 - 1 / 200) * 0.98
OFF_POWER, ON_POWER, ORDER_POWER = 1e-11, 11.6e-12, 11.3e-12
#: By inverting the transform of the difference between the two slots' scores.
PPM_BER = 4.8661e-5

RARE_EBN0_DB, RARE_SAMPLES, RARE_PRECISION = 13.9337, 160, 0.1
RARE_BER = float(ndtr(-np.sqrt(2 * 10 ** (RARE_EBN0_DB / 10))))


def ethernet_checks() -> np.ndarray:
    """A (2048, 1723) matrix built as that of IEEE 802.3an is, with 6 ones a column and 32 a row.

    A row marks the symbols of one Reed-Solomon word a·x + b over GF(64), at 32 places x, for 6 slopes a and every b.
    Djurdjevic, Xu, Abdel-Ghaffar and Lin, IEEE Commun. Lett. 7(7), 2003.
    """
    powers = [1]
    while len(powers) < 63:
        powers.append(powers[-1] << 1 ^ (0b1000011 if powers[-1] & 32 else 0))
    matrix = np.zeros((6, 64, 32, 64), np.uint8)
    for slope, intercept, place in itertools.product(range(6), range(64), range(32)):
        matrix[slope, intercept, place, powers[slope + place] ^ intercept] = 1
    return matrix.reshape(384, 2048)


def lms_ber() -> float:
    """The error rate at Wiener's taps over every pattern of interference, with LMS's excess error as more noise.

    That is an approximation, good to some per cent. Haykin, Adaptive Filter Theory, 4th ed., chapter 5.
    """
    channel = convolution_matrix(CHANNEL, TAPS)
    centre = len(channel) // 2
    correlation = channel.T @ channel + NOISE_VARIANCE * np.eye(TAPS)
    taps = np.linalg.solve(correlation, channel[centre])
    response = channel @ taps
    echoes = np.array(list(itertools.product((-1, 1), repeat=len(response) - 1))) @ np.delete(response, centre)
    excess = STEP * np.trace(correlation) / 2 * (1 - response[centre])
    return float(ndtr(-(response[centre] + echoes) / np.sqrt(NOISE_VARIANCE * taps @ taps + excess)).mean())


def primaries(power: float) -> float:
    """The mean count in a slot of ppm-apd."""
    return (0.75 * 0.81e-6 / (6.62607015e-34 * 299_792_458) * power + 5.2e-12 / 1.602176634e-19) * 5e-4


def ppm_ber(order: int) -> float:
    """Of ppm-apd at ORDER_POWER with no slot filter, by quadrature: a slot's sum is a shifted inverse Gaussian."""
    from scipy.stats import invgauss

    means = np.array([primaries(ORDER_POWER), primaries(OFF_POWER)])
    spans = means * EXCESS / (EXCESS - 1)
    shapes = spans**2 / (EXCESS - 1)
    lit, unlit = map(invgauss, spans / shapes, means - spans, shapes)
    counts = np.linspace(lit.ppf(1e-12), lit.isf(1e-12), 2001)
    wrong_word = np.trapezoid(lit.pdf(counts) * (1 - unlit.cdf(counts) ** (order - 1)), counts)
    return float(wrong_word * order / 2 / (order - 1))


#: Each ready-made link at its defaults, by closed forms, transform inversion or long independent simulations.
DEFAULT_BERS = {
    "qam-awgn": 6.8102e-13,
    "nrz-filter": 2.9263e-12,
    "ook-apd": 8.467e-12,
    "ppm-apd": 4.9331e-13,
    "ppm-turbulence": 1.9585e-11,
    "ppm-cis": 4.9331e-13,
    "ppm-shift-up": 4.9331e-13,
    "fsk-diversity": 2.8396e-12,
    "rls-training": 1.7596e-9,
    "lms-equalizer": 3.0935e-10,
    "rls-diversity": 2.827e-10,
}
#: Some points of ppm-apd's curve, by its power in pW.
SWEEP_BERS = {12.5: 1.0192e-9, 13.0: 4.9331e-13, 13.5: 7.6462e-17}
