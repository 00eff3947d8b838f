import tailwave as tw

EXAMPLES = [
    tw.SParameterChannel(loss_db=10, up=2, span=8),
    tw.TransmitFfe(pre=[0.05, -0.1], post=-0.2),
    tw.Ctle(zeros=50, poles=[100, 300], gain_db=-6, bandwidth=300),
    tw.Sampler(phase=0.3, random_jitter=0.02, dual_dirac_jitter=0.1, sinusoidal_jitter=0.4, jitter_frequency=7),
    tw.ClockRecovery(phase=0.1, random_jitter=0.02),
    tw.ClockRecovery(detector="mueller-muller"),
    tw.SlicerOffset(level=0.1),
]
