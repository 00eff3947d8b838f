"""Error rates of the ready-made links that were computed without any block-diagram engine."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Case:
    """`basis` is how the value was found, `uncertainty` its relative standard error, `precision` what to ask for."""

    group: str
    link: str
    settings: dict[str, Any]
    ber: float
    basis: str
    uncertainty: float = 0.002
    precision: float = 0.05

    def __str__(self) -> str:
        return " ".join([self.link, *(f"{name}={value}" for name, value in self.settings.items())])


CASES = [
    Case("optical", "ppm-apd", {}, 4.9331e-13, "transform inversion"),
    Case("optical", "ppm-apd", {"on_power": 1.16e-11}, 4.8661e-05, "transform inversion"),
    Case("optical", "ppm-apd", {"on_power": 1.25e-11}, 1.0192e-09, "transform inversion"),
    Case("optical", "ppm-apd", {"on_power": 1.35e-11}, 7.6462e-17, "transform inversion"),
    Case("optical", "ppm-apd", {"order": 4}, 1.0345e-12, "transform inversion, union over rivals"),
    Case("optical", "ppm-apd", {"order": 16, "filter_tail": 0}, 1.95e-12, "quadrature"),
    Case("optical", "ppm-apd", {"order": 256, "filter_tail": 0, "samples_per_slot": 2}, 3.1158e-11, "quadrature"),
    Case("optical", "ppm-apd", {"on_power": 1.35e-11, "thermal_noise": 8e-13}, 2.1378e-10, "transform inversion"),
    Case(
        "optical",
        "ppm-apd",
        {
            "order": 4,
            "on_power": 5e-09,
            "off_power": 3e-11,
            "slot_time": 1e-08,
            "samples_per_slot": 8,
            "gain": 100.0,
            "dark_current": 1e-12,
            "filter_tail": 0,
        },
        1.1919e-11,
        "quadrature",
    ),
    Case("optical", "ook-apd", {}, 8.467e-12, "transform inversion"),
    Case(
        "as-drawn",
        "ppm-shift-up",
        {"on_power": 1.13e-11, "shift": 10000},
        0.00073068,
        "transform inversion",
        precision=0.1,
    ),
    Case("as-drawn", "ppm-cis", {"on_power": 1.16e-11, "filter_tail": 0}, 4.4634e-05, "quadrature", precision=0.1),
    Case("linear", "qam-awgn", {"modulation": "bpsk", "ebn0_db": 6}, 0.0023883, "closed form"),
    Case("linear", "qam-awgn", {"modulation": "bpsk", "ebn0_db": 14}, 6.8102e-13, "closed form"),
    Case("linear", "qam-awgn", {"modulation": "16qam", "ebn0_db": 18}, 4.5223e-13, "closed form"),
    Case(
        "linear",
        "qam-awgn",
        {"modulation": "qpsk", "ebn0_db": 13.5, "samples_per_symbol": 8, "span": 32},
        1.1055e-11,
        "closed form",
    ),
    Case("linear", "nrz-filter", {"ebn0_db": 16, "poles": 4, "bandwidth": 0.6}, 2.9263e-12, "sum over bit patterns"),
    Case(
        "linear",
        "nrz-filter",
        {"ebn0_db": 13.9337, "filter": "integrate", "samples_per_bit": 160},
        1.0038e-12,
        "closed form",
    ),
    Case(
        "adaptive",
        "lms-equalizer",
        {"alpha": 0.94, "step": 0.0005},
        1.6439e-05,
        "twin system on the symbol-spaced equivalent",
        uncertainty=0.0039,
    ),
    Case(
        "adaptive",
        "lms-equalizer",
        {"alpha": 0.928, "step": 0.0005},
        5.5119e-08,
        "twin system on the symbol-spaced equivalent",
        uncertainty=0.0046,
    ),
    Case(
        "adaptive",
        "lms-equalizer",
        {"alpha": 0.92, "step": 0.0005},
        3.0935e-10,
        "twin system on the symbol-spaced equivalent",
        uncertainty=0.0052,
    ),
    Case(
        "adaptive",
        "rls-training",
        {"snr_db": 20.97},
        0.003903,
        "closed form given the taps, sampled over training noise",
    ),
    Case(
        "adaptive",
        "rls-training",
        {"snr_db": 25.68},
        1.5585e-06,
        "closed form given the taps, sampled over training noise",
    ),
    Case(
        "adaptive",
        "rls-training",
        {"snr_db": 27.7},
        1.7596e-09,
        "closed form given the taps, sampled over training noise",
    ),
    Case("fading", "fsk-diversity", {"branches": 2, "snr_db": 23.01}, 7.8985e-05, "convolution"),
    Case("fading", "fsk-diversity", {"branches": 4, "snr_db": 23.01}, 2.6974e-08, "convolution"),
    Case("fading", "fsk-diversity", {"branches": 2, "snr_db": 33.01}, 8.0748e-07, "convolution"),
    Case("fading", "fsk-diversity", {"branches": 4, "snr_db": 33.01}, 2.8396e-12, "convolution"),
    Case(
        "fading", "rls-diversity", {"branches": 1, "rho": 0.992}, 0.04338, "plain count, 1e6 trials", uncertainty=0.005
    ),
    Case(
        "fading", "rls-diversity", {"branches": 4, "rho": 0.96}, 0.011826, "plain count, 1e6 trials", uncertainty=0.009
    ),
    Case("fading", "ppm-turbulence", {"on_power": 2e-11, "scintillation_index": 0.12}, 1.9585e-11, "quadrature"),
    Case(
        "deep-fade",
        "rls-diversity",
        {"branches": 4, "symbol": 22, "training": 22, "snr_db": 30},
        2.1738e-10,
        "convolution of one branch's law",
        uncertainty=0.015,
        precision=0.2,
    ),
    Case("deep-fade", "rls-diversity", {}, 2.827e-10, "multilevel splitting", uncertainty=0.03, precision=0.2),
    Case(
        "deep-fade",
        "rls-diversity",
        {"modulation": "qpsk"},
        3.915e-08,
        "multilevel splitting",
        uncertainty=0.025,
        precision=0.2,
    ),
]


def _coded(group: str, link: str, ber: float, precision: float = 0.1, **settings: Any) -> Case:
    basis = "union bound, corrected by sampling" if link == "conv-awgn" else "coded_rates.py"
    return Case(group, link, settings, ber, basis, 0.005, precision)


CODED = [
    _coded("algebraic", "bch-awgn", 3.5401e-14),
    _coded("algebraic", "bch-awgn", 7.2484e-12, n=7, k=4, ebn0_db=13),
    _coded("algebraic", "bch-awgn", 9.2796e-14, n=127, k=120, ebn0_db=12),
    _coded("algebraic", "bch-awgn", 7.7984e-14, n=1023, k=923, ebn0_db=7.8),
    _coded("algebraic", "ppm-rs", 3.2752e-13),
    _coded("algebraic", "ppm-rs", 7.5531e-14, order=256, on_power=1.16e-11),
    _coded("bursts", "pam4-dfe", 2.2538e-13),
    _coded("bursts", "pam4-dfe", 3.9979e-10, code="none", precoding=False, snr_db=23),
    _coded("bursts", "pam4-dfe", 7.7613e-15, postcursors=0, precoding=False, snr_db=17.6),
    _coded("bursts", "pam4-dfe", 4.1664e-10, precoding=False),
    _coded("bursts", "pam4-dfe", 3.2408e-14, precoding=False, interleave=4, snr_db=17.9),
    _coded("bursts", "pam4-dfe", 1.3208e-13, postcursors=0.7, precoding=False, snr_db=19.5),
    _coded("bursts", "pam4-dfe", 4.1888e-16, postcursors=1, precoding=False, snr_db=22),
    _coded("coded-fading", "ppm-rs", 7.749e-14, on_power=2.2e-11, scintillation_index=0.12),
    _coded("coded-fading", "ppm-rs", 2.8131e-14, on_power=2e-11, scintillation_index=0.12, interleave=5),
    _coded("viterbi", "conv-awgn", 1.181e-12, 0.05),
    _coded("viterbi", "conv-awgn", 5.5847e-9, 0.05, ebn0_db=6),
    _coded("viterbi", "conv-awgn", 7.8806e-13, 0.05, generators="7,5", ebn0_db=10),
]
