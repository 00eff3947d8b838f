"""What the tests of blocks share."""

import tailwave as tw


def through(samples, *blocks, symbols=1):
    """The last signal of a chain that is fed the samples."""
    graph = tw.Graph()
    signal = graph.add(samples if isinstance(samples, tw.Block) else tw.WaveformSource(samples=samples, rate=1000))
    for block in blocks:
        signal = signal >> block
    return tw.simulate(graph, symbols, probes=[signal]).probe(signal)


def link(*blocks):
    """Random bits through a chain, and into a counter."""
    graph = tw.Graph()
    bits = signal = graph.add(tw.BitSource(rate=1e9))
    for block in blocks:
        signal = signal >> block
    tw.BerCounter(name="counter")(sent=bits, received=signal)
    return graph


def assert_mean(samples, expected):
    """Of independent samples."""
    assert abs(samples.mean() - expected) < 4 * samples.std() / samples.size**0.5


def assert_counted(graph, expected):
    """The BER, counted after the first symbols. Lanes are independent, whatever happens within one."""
    rates = tw.simulate(graph, 100, lanes=4000, probes="counter", seed=2).probe("counter").samples[10:].mean(axis=0)
    assert rates.std() / rates.size**0.5 < 0.03 * expected
    assert_mean(rates, expected)
