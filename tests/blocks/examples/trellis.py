import tailwave as tw

EXAMPLES = [
    tw.ConvolutionalEncoder(puncture="101,110"),
    tw.ViterbiDecoder(generators="15,17", puncture="11,10"),
    tw.TerminatedConvolutionalEncoder(generators="7,5,3", length=4),
    tw.TerminatedViterbiDecoder(generators="7,5", length=3),
    tw.Puncturer(),
    tw.Depuncturer(pattern="1101"),
    tw.SequenceDetector(levels=4, taps=[0.3, 1, 0.5], traceback=9),
]
