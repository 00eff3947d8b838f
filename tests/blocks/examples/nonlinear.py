import tailwave as tw

EXAMPLES = [
    tw.AutomaticGainControl(time_constant=20),
    tw.IqImbalance(gain_db=1, phase=0.1),
    tw.Limiter(level=0.7),
    tw.Limiter(hard=True),
    tw.SalehAmplifier(),
    tw.Quantizer(bits=3, full_scale=2),
    tw.SquareLaw(),
    tw.PhaseNoise(linewidth="20Hz"),
    tw.PhaseNoise(linewidth=5, initial=0.3),
    tw.FrequencyOffset(offset="-37Hz"),
    tw.Rotator(),
    *(tw.PhaseDetector(modulation=name) for name in ("carrier", "bpsk", "qpsk")),
    tw.Accumulator(),
    tw.RealPart(),
]
