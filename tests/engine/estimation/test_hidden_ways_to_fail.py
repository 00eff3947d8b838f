"""Links with a way to fail that a search along the last margin does not see. Each has a closed form."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import tailwave as tw

Q = stats.norm.sf
NRZ, OOK, SIGN = tw.NrzEncoder(), tw.OokEncoder(), tw.ThresholdDetector()
LMS = tw.LmsEqualizer(taps=1, modulation="bpsk", step_size=0.02, training=100)


def noise(deviation, **options):
    return tw.GaussianNoise(variance=deviation**2, **options)


def noise_alone(graph, deviation):
    return graph.add(tw.WaveformSource(samples=[0.0])) >> noise(deviation)


def counted(bits, received):
    tw.BerCounter()(sent=bits, received=received)
    return bits.graph


def random_bits():
    return tw.Graph().add(tw.BitSource())


def mean_over_normal(function):
    return integrate.quad(lambda z: stats.norm.pdf(z) * function(z), -12, 12, epsabs=0, points=[-6, -3, 0, 3, 6])[0]


class Markov(tw.Block):
    """A gain for each state. It moves one state down with the chance `down`, and up with `up`."""

    gains: tuple[float, ...]
    down: float
    up: float
    steady: bool = True

    def law(self):
        odds = (self.down / self.up) ** np.arange(len(self.gains))
        return odds / odds.sum()

    def draws(self, inputs):
        return {"u": tw.Draw("uniform")} | ({"first": tw.Draw("uniform", once=True)} if self.steady else {})

    def start(self, run, first=None):
        beyond = np.cumsum(self.law()[::-1])[::-1][1:, None]
        return {"state": np.zeros(run.lanes, int) if first is None else (first < beyond).sum(axis=0)}

    def step(self, run, x, u):
        states, state = np.empty(x.shape, int), run.state["state"]
        for row, moves in enumerate(1 * (u < self.down) - (u > 1 - self.up)):
            states[row] = state = np.minimum(np.maximum(state + moves, 0), len(self.gains) - 1)
        run.state["state"] = state
        return x * np.array(self.gains)[states]

    def ber(self, deviation):
        return self.law() @ Q(np.array(self.gains) / deviation)


class Flips(tw.Block):
    chance: float

    def ports(self):
        return tw.Ports({"x": tw.Port("bit")}, {"y": tw.Port("bit")})

    def draws(self, inputs):
        return {"u": tw.Draw("uniform")}

    def step(self, run, x, u):
        return x ^ (u < self.chance)


class OwnSlicer(tw.Block):
    """It has no scores, and two samples a firing."""

    def ports(self):
        return tw.Ports({"x": tw.Port("real", 2)}, {"bits": tw.Port("bit")})

    def step(self, run, x):
        return x[::2] + x[1::2] > 0


class Scrambler(tw.Block):
    """Self-synchronizing, by 1 + x⁶ + x⁷."""

    inverse: bool = False

    def ports(self):
        return tw.Ports({"x": tw.Port("bit")}, {"y": tw.Port("bit")})

    def start(self, run):
        return {"register": np.zeros(run.lanes, np.uint8)}

    def step(self, run, x):
        y, register = np.empty_like(x), run.state["register"]
        for row in range(len(x)):
            y[row] = x[row] ^ (register >> 5 & 1) ^ (register >> 6 & 1)
            register = register << 1 | (x[row] if self.inverse else y[row])
        run.state["register"] = register
        return y


class Hum(tw.Block):
    """A periodic block that does not declare its period."""

    level: float
    samples: float

    def timing(self, inputs):
        return tw.Timing(periodic=True)

    def start(self, run):
        return {"time": run.epoch + 0}

    def step(self, run, x):
        times = run.state["time"] + np.arange(len(x))[:, None]
        run.state["time"] = times[-1] + 1
        return x + self.level * np.sin(2 * np.pi * (times % self.samples) / self.samples)


class RarePulse(Hum):
    def step(self, run, x):
        times = run.state["time"] + np.arange(len(x))[:, None]
        run.state["time"] = times[-1] + 1
        return x + self.level * (times % self.samples == 12345)


class FixedFade(tw.Block):
    """One log-normal gain for all time."""

    def draws(self, inputs):
        return {"z": tw.Draw(once=True)}

    def start(self, run, z):
        return {"gain": np.exp(0.15 * z[0])}

    def step(self, run, x):
        return x * run.state["gain"]


@tw.block
def divided(x, power):
    return x / np.sqrt(np.maximum(power, 1e-4))


def agc(x, pole=0.99):
    return divided()(x, x >> tw.SquareLaw() >> tw.IirFilter(b=[0, 1 - pole], a=[1, -pole], delay=0))


# Several hops, and blocks on bits


def test_each_of_two_oversampled_hops_is_found_and_named(chain, holds):
    def hop(name, distance):
        front = tw.NrzEncoder(samples_per_bit=8), noise(math.sqrt(8) / distance, name=name)
        return *front, tw.SlotIntegrator(samples=8), SIGN

    result = holds(chain(*hop("uplink", 6.8), *hop("downlink", 7)), Q(6.8) + Q(7))
    assert list(result.causes) == ["uplink", "downlink"]
    assert result.causes["downlink"] == pytest.approx(Q(7) / (Q(6.8) + Q(7)), abs=0.06)


def test_a_limiter_as_a_relay(chain, holds):
    holds(chain(NRZ, noise(1 / 7), tw.Limiter(hard=True), noise(1 / 7), SIGN), 2 * Q(7))


def test_two_hops_that_share_a_fade(holds):
    bits = random_bits()
    faded, gain = bits >> NRZ >> tw.LogNormalTurbulence(scintillation_index=0.02)
    again = tw.Multiply()(faded >> noise(0.1) >> SIGN >> NRZ, gain) >> noise(0.1)
    spread = math.sqrt(math.log(1.02))
    holds(counted(bits, again >> SIGN), 2 * mean_over_normal(lambda z: Q(math.exp(spread * z - spread**2 / 2) / 0.1)))


def test_a_relay_that_can_err_only_with_the_direct_path(holds):
    """A wrong relay leaves 1 − 0.6 of the signal."""
    bits = random_bits()
    relayed = bits >> NRZ >> noise(1 / 4.5) >> SIGN >> tw.NrzEncoder(amplitude=0.6)
    heard = tw.Add()(bits >> NRZ, relayed) >> noise(0.1)
    holds(counted(bits, heard >> SIGN), Q(4.5) * Q(4) + Q(16))


@pytest.mark.parametrize("place", [0, 3, 6])
def test_noise_on_the_bits_themselves(place, chain, holds):
    blocks = [NRZ, noise(1 / 7), SIGN, NRZ, noise(1 / 7), SIGN]
    blocks.insert(place, Flips(chance=2e-12))
    assert holds(chain(*blocks), 2 * Q(7) + 2e-12).causes["flips"] == pytest.approx(
        2e-12 / (2 * Q(7) + 2e-12), abs=0.08
    )


def test_a_descrambler_triples_the_errors(chain, holds):
    holds(
        chain(Scrambler(), OOK, noise(1 / 14), tw.ThresholdDetector(threshold=0.5), Scrambler(inverse=True)), 3 * Q(7)
    )


def test_a_slicer_with_no_scores(chain, holds):
    holds(chain(tw.NrzEncoder(samples_per_bit=2), noise(math.sqrt(2) / 7), OwnSlicer()), Q(7))


def test_a_majority_vote(chain, holds):
    graph = chain(tw.NrzEncoder(samples_per_bit=5), noise(0.26), SIGN, NRZ, tw.SlotIntegrator(samples=5), SIGN)
    holds(graph, stats.binom.sf(2, 5, Q(1 / 0.26)))


class Impulses(tw.Block):
    def draws(self, inputs):
        return {"u": tw.Draw("uniform"), "z": tw.Draw()}

    def step(self, run, x, u, z):
        return x + (u < 1e-4) * 0.8 * z


def voted(hazard, deviation):
    bits = random_bits()
    heard = hazard(bits >> tw.RepetitionEncoder() >> NRZ) >> noise(deviation)
    return counted(bits, heard >> SIGN >> NRZ >> tw.SlotIntegrator(samples=3) >> SIGN)


def test_a_vote_that_takes_two_impulses_or_one_and_the_noise(holds):
    flip = 1e-4 * Q(1 / math.hypot(0.8, 0.23)) + (1 - 1e-4) * Q(1 / 0.23)
    holds(voted(lambda x: x >> Impulses(), 0.23), stats.binom.sf(1, 3, flip))


def test_a_vote_in_coloured_noise(holds):
    """Two of the three samples must err. Neighbours have the correlation 0.4, and the outer two 0.2."""

    def coloured(x):
        slow = noise_alone(x.graph, 0.2 * math.sqrt(0.8 * 0.75)) >> tw.IirFilter(b=[1], a=[1, -0.5])
        return tw.Add()(x, slow)

    def both(rho):
        z = np.linspace(5, 9, 2001)
        return integrate.simpson(stats.norm.pdf(z) * Q((5 - rho * z) / math.sqrt(1 - rho**2)), x=z)

    holds(voted(coloured, 0.2 * math.sqrt(0.2)), 2 * both(0.4) + both(0.2), uncertainty=0.005)


def test_an_interleaver_on_bits(chain, holds):
    shuffle = {"depth": 3, "length": 4, "symbol_size": 1}
    holds(chain(tw.BlockInterleaver(**shuffle), NRZ, noise(1 / 7), SIGN, tw.BlockDeinterleaver(**shuffle)), Q(7))


def test_counting_behind_a_block_that_changes_the_rate(chain, holds):
    graph = chain(tw.RepetitionEncoder(), NRZ, noise(0.5), SIGN, tw.RepetitionDecoder())
    holds(graph, stats.binom.sf(1, 3, Q(2)), method="plain")


@pytest.mark.parametrize("full_scale", [4, 4.2])
def test_a_converter_that_moves_some_thresholds_makes_them_fail_most(full_scale, chain, holds):
    converter, shift = tw.Quantizer(bits=3, full_scale=full_scale), full_scale / 2 - 2
    graph = chain(tw.PamModulator(levels=4), noise(1 / 7), converter, tw.PamSlicer(levels=4))
    holds(graph, (Q(7) + Q(7 * (1 - shift)) + Q(7 * (1 + shift))) / 4, precision=0.05)


# Rare states


@pytest.mark.parametrize("steady", [True, False], ids=["steady", "from rest"])
def test_a_rare_blockage_beside_the_noise_is_counted_and_named(steady, chain, holds):
    blockage = Markov(name="blockage", gains=(1, 0.5), down=1e-9, up=0.03, steady=steady)
    result = holds(chain(NRZ, blockage, noise(0.155, name="noise"), SIGN), blockage.ber(0.155))
    assert result.causes["blockage"] == pytest.approx(1 - Q(1 / 0.155) / blockage.ber(0.155), abs=0.08)


def test_a_rare_blockage_into_an_adaptive_receiver(holds):
    bits, blockage = random_bits(), Markov(gains=(1, 0.4), down=1e-9, up=0.02)
    sent = bits >> NRZ
    holds(counted(bits, LMS(sent >> blockage >> noise(0.15), sent) >> SIGN), blockage.ber(0.15))


def test_a_blockage_and_a_pulse_that_fail_most_when_they_meet_before_an_adaptive_receiver(holds):
    bits, blockage, pulse = random_bits(), Markov(gains=(1, 0.6), down=1e-6, up=0.05), np.zeros(2000)
    sent, pulse[7] = bits >> NRZ, 0.45
    heard = tw.Add()(sent >> blockage, bits.graph.add(tw.WaveformSource(samples=list(pulse)))) >> noise(0.1)
    margins = np.array(blockage.gains)[:, None] + np.append(pulse, -pulse)
    holds(counted(bits, LMS(heard, sent) >> SIGN), blockage.law() @ Q(margins / 0.1).mean(axis=1))


def test_a_state_that_takes_many_common_steps_to_reach(holds):
    bits, walk = random_bits(), Markov(gains=tuple(np.linspace(1, 0.4, 9)), down=0.03, up=0.3)
    sent = bits >> NRZ
    result = tw.estimate(
        counted(bits, LMS(sent >> walk >> noise(0.09), sent) >> SIGN), precision=0.2, max_seconds=10, workers=1
    )
    assert not result.trusted or result.ber == pytest.approx(walk.ber(0.09), rel=2 * result.precision, abs=0)


def test_a_state_that_takes_two_rare_steps_is_right_without_memory_and_flagged_with_it(chain, holds):
    twice = Markov(name="rain", gains=(1, 0.9, 0.2), down=1e-6, up=0.02)
    holds(chain(NRZ, twice, noise(0.14), SIGN), twice.ber(0.14))
    bits = random_bits()
    result = tw.estimate(counted(bits, LMS(bits >> NRZ >> twice >> noise(0.14), bits >> NRZ) >> SIGN), workers=1)
    assert not result.trusted
    assert "'rain' has rare states" in result.warnings[0]


def test_a_gain_that_is_drawn_once_into_an_agc(holds):
    bits = random_bits()
    graph = counted(bits, agc(bits >> NRZ >> FixedFade() >> noise(0.09), 0.97) >> SIGN)
    holds(graph, mean_over_normal(lambda z: Q(math.exp(0.15 * z) / 0.09)), precision=0.2)


# Long memory


def test_noise_with_a_pole_of_0999(holds):
    bits = random_bits()
    slow = noise_alone(bits.graph, 0.1 * math.sqrt(1 - 0.999**2)) >> tw.IirFilter(b=[1], a=[1, -0.999])
    holds(counted(bits, tw.Add()(bits >> NRZ, slow) >> noise(0.11) >> SIGN), Q(1 / math.hypot(0.1, 0.11)))


def test_slow_narrowband_noise_and_no_other(holds):
    bits, a = random_bits(), [1, -2 * 0.995 * math.cos(0.3), 0.995**2]
    power = (1 + a[2]) / (1 - a[2]) / ((1 + a[2]) ** 2 - a[1] ** 2)
    hum = noise_alone(bits.graph, 1 / 6.5 / math.sqrt(power)) >> tw.IirFilter(b=[1], a=a)
    holds(counted(bits, tw.Add()(bits >> NRZ, hum) >> SIGN), Q(6.5))


def isi_ber(echoes, deviation):
    """By inverting the Laplace transform of the margin along a line through its saddle."""

    def exponent(s):
        return s**2 * deviation**2 / 2 - s + np.log(np.cosh(np.outer(s, echoes))).sum(axis=1) - np.log(s)

    real = np.linspace(1, 1 / deviation**2, 300)
    line = real[exponent(real).argmin()] + 1j * np.linspace(0, 10 / deviation, 1000)
    return np.trapezoid(np.exp(exponent(line)).real, line.imag) / np.pi


def test_baseline_wander(chain, holds):
    graph = chain(NRZ, tw.IirFilter(b=[1, -1], a=[1, -0.99]), noise(0.13), SIGN)
    holds(graph, isi_ber(0.01 * 0.99 ** np.arange(1500), 0.13))


def test_two_hundred_cursors(chain, holds):
    echoes = 0.06 * np.cos(0.7 * np.arange(200)) / np.sqrt(1 + np.arange(200))
    holds(chain(NRZ, tw.FirFilter(taps=[1, *echoes]), noise(0.1), SIGN), isi_ber(echoes, 0.1))


def test_slow_fading_into_an_agc(holds):
    bits = random_bits()
    faded, gain = bits >> NRZ >> tw.RicianFading(k_factor=20, rho=0.9995)
    heard = tw.Multiply(conjugate=True)(faded, gain >> tw.Limiter(hard=True)) >> tw.RealPart() >> noise(0.1)
    envelope = stats.rice(math.sqrt(40), scale=math.sqrt(0.5 / 21))
    holds(counted(bits, agc(heard) >> SIGN), integrate.quad(lambda r: envelope.pdf(r) * Q(r / 0.1), 0, 1, epsabs=0)[0])


def test_slow_fading_that_only_an_agc_makes_harmless_agrees_with_counting():
    bits = random_bits()
    faded, gain = bits >> tw.PamModulator(levels=4) >> tw.RicianFading(k_factor=100, rho=0.9998)
    heard = tw.Multiply(conjugate=True)(faded, gain >> tw.Limiter(hard=True)) >> tw.RealPart() >> noise(0.2)
    graph = counted(bits, agc(heard) >> tw.Gain(gain=math.sqrt(5)) >> tw.PamSlicer(levels=4))
    twin, plain = (tw.estimate(graph, method=method, precision=0.15, workers=1) for method in ("twin", "plain"))
    assert (twin.trusted, plain.trusted) == (True, True)
    assert abs(twin.ber / plain.ber - 1) < 4 * math.hypot(twin.precision, plain.precision) / 1.96


def test_a_gain_held_for_a_thousand_bits(chain, holds):
    spread, turbulence = math.sqrt(math.log(1.04)), tw.LogNormalTurbulence(scintillation_index=0.04, hold=1000)
    missed = mean_over_normal(lambda z: Q((math.exp(spread * z - spread**2 / 2) - 0.22) / 0.034))
    holds(chain(OOK, turbulence, noise(0.034), tw.ThresholdDetector(threshold=0.22)), (Q(0.22 / 0.034) + missed) / 2)


def test_a_held_gain_behind_a_precoder(chain, holds):
    spread, turbulence = math.sqrt(math.log(1.002)), tw.LogNormalTurbulence(scintillation_index=0.002, hold=100)
    graph = chain(tw.DifferentialEncoder(), NRZ, turbulence, noise(0.14), SIGN, tw.DifferentialDecoder())
    holds(graph, 2 * mean_over_normal(lambda z: Q(math.exp(spread * z - spread**2 / 2) / 0.14)))


# Periods


def with_waveform(samples, combine, *blocks, source=None):
    bits = tw.Graph().add(source or tw.BitSource())
    signal = combine(bits >> NRZ, bits.graph.add(tw.WaveformSource(name="radar", samples=list(samples))))
    for block in blocks:
        signal = signal >> block
    return counted(bits, signal >> SIGN)


@pytest.mark.parametrize("source", [tw.BitSource(), tw.PrbsSource(order=31)], ids=["random", "prbs31"])
def test_a_rare_pulse_that_a_limiter_hides_from_half_the_data(source, holds):
    pulse = np.zeros(50_000)
    pulse[777:783] = 0.4
    graph = with_waveform(pulse, tw.Add(), noise(0.14), tw.Limiter(level=1.3), source=source)
    result = holds(graph, (Q((1 - pulse) / 0.14) + Q((1 + pulse) / 0.14)).mean() / 2)
    assert result.causes["radar"] > 0.99


def test_noise_that_is_stronger_at_one_place_of_a_period(holds):
    level = np.ones(20_000)
    level[5] = 1.4
    graph = with_waveform(level, lambda x, gain: tw.Add()(x, tw.Multiply()(noise_alone(x.graph, 1 / 7), gain)))
    holds(graph, Q(7 / level).mean())


def test_a_pulse_in_step_with_the_pattern_always_meets_the_same_bit(holds):
    pulse = np.zeros(1000)
    pulse[1] = 0.5  # on a one, which it helps
    holds(with_waveform(pulse, tw.Add(), noise(0.14), source=tw.PatternSource(pattern="01")), Q(1 / 0.14) * 0.999)


@pytest.mark.parametrize("pole", [0.93, 0.995])
def test_a_patterns_wander(pole, chain, holds):
    pattern = "1" * 23 + "0110100" * 9 + "0" * 9
    levels = np.array([2.0 * int(bit) - 1 for bit in pattern])
    z = np.exp(2j * np.pi * np.fft.fftfreq(len(levels)))
    coupled = np.fft.ifft(np.fft.fft(levels) * (z - 1) / (z - pole)).real
    deviation = (coupled * levels).min() / 6
    graph = chain(
        NRZ, tw.IirFilter(b=[1, -1], a=[1, -pole]), noise(deviation), SIGN, source=tw.PatternSource(pattern=pattern)
    )
    holds(graph, Q(coupled * levels / deviation).mean())


def test_a_period_that_is_not_declared_is_sampled_if_its_worst_places_are_common(chain, holds):
    known = Q((1 + 0.2 * np.sin(np.linspace(0, 2 * np.pi, 999, endpoint=False))) / 0.12).mean()
    holds(chain(NRZ, Hum(level=0.2, samples=37.77), noise(0.12), SIGN), known)


def test_a_period_that_is_not_declared_is_flagged_if_they_may_be_rare(chain):
    result = tw.estimate(chain(NRZ, RarePulse(level=0.9, samples=1e9), noise(0.14), SIGN), precision=0.3, workers=1)
    assert not result.trusted
    assert "period of rare_pulse is not known" in result.warnings[0]


def test_the_wander_of_a_sequence_too_long_to_scan_is_flagged(chain):
    graph = chain(NRZ, tw.IirFilter(b=[1, -1], a=[1, -0.99]), noise(0.12), SIGN, source=tw.PrbsSource(order=31))
    result = tw.estimate(graph, precision=0.3, max_seconds=8, workers=1)
    assert not result.trusted
    assert "2,147,483,647 symbols, is too long to scan" in " ".join(result.warnings)
