"""A channel's bursts of errors, each with the rate at which it begins.

A burst's first error comes by importance sampling. It is then followed until it ends, however long that takes.
"""

from dataclasses import dataclass, field

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.block import bits_to_symbols
from tailwave.engine.estimation.coded.following import Follower, OpenBursts, Worth, side_by_side
from tailwave.engine.estimation.coded.tree import BurstTree
from tailwave.engine.estimation.fitting.proposal import Proposal
from tailwave.engine.estimation.fitting.spreading import spread
from tailwave.engine.estimation.problem.sample import Outcome
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.sampling.importance import Importance
from tailwave.engine.running.generator import Key, numpy_generator
from tailwave.engine.running.scheduler import Scheduler, Snapshot

#: Bits in a frame of the channel.
MOST_BITS = 24
#: Lanes that follow the bursts once most have ended: one for so many trials, within these limits.
_TRIALS_A_LANE, _LANES = 3, (512, 16384)
#: The work of following them through their first gap, over that of finding them; and the most lanes for that.
_FOLLOWING, _MOST_LANES = 0.5, 2**20


@dataclass
class Bursts:
    """Each burst's wrong `bits`, counted from the start of its first frame, and its `rates` a frame.

    gap:     clean frames that follow a burst by definition.
    endless: the rate of those that had not ended when they were given up.
    starts:  how many first errors they come from.
    """

    bits: list[Array]
    rates: Array
    gap: int = 0
    endless: float = 0.0
    starts: int = 0


@dataclass
class BurstSampler:
    """`strata` are the channel's, each with its chance and its share of the trials.

    longest: frames for which a burst is followed; and it is left once its rate is below `least_rate`.
    """

    strata: list[tuple[Importance, float, float]]
    symbol_frames: float
    longest: int
    least_rate: float = 1e-40
    worth: Worth = field(default_factory=Worth)

    @property
    def work(self) -> float:
        """Samples on all wires that a trial costs."""
        return sum(share * method.work * method.least for method, _, share in self.strata)

    def draw(self, size: int, key: Key) -> Bursts:
        window = self.strata[0][0].stratum.window
        parts = [
            part
            for index, (method, chance, share) in enumerate(self.strata)
            for part in _first_errors(method, chance, max(256, int(share * size) // 64 * 64), (*key, index))
        ]
        patterns, rates = (np.concatenate([part[column] for part in parts]) for column in range(2))
        tree = BurstTree(window.link.counter.firings, self.symbol_frames)
        nodes, endless = tree.grow(np.full(len(rates), -1), 0, patterns), 0.0
        if window.gap and len(rates):
            most = min(int(_FOLLOWING * size * self.work / (window.clean(1) * window.link.plan.work)), _MOST_LANES)
            follower = Follower(window, tree, self.worth, most, int(np.clip(size // _TRIALS_A_LANE, *_LANES)), key)
            going = OpenBursts(side_by_side([part[2] for part in parts]), nodes, rates, np.ones_like(nodes))
            endless = follower.follow(going, self.longest, self.least_rate)
        else:
            tree.end(nodes, rates)
        return Bursts(*tree.kinds(numpy_generator((*key, "kinds"))), window.clean(1), endless, len(rates))


def _first_errors(method: Importance, chance: float, size: int, key: Key) -> list[tuple[Array, Array, Snapshot]]:
    """Group by group: their wrong bits as a number, their rates, and the states after them."""
    link, found, states = method.stratum.link, [], []

    def keep(scheduler: Scheduler, outcome: Outcome) -> None:
        (failed,) = np.nonzero(outcome.errors)
        wrong = scheduler.output(link.last_errors)[-link.counter.firings :, failed]
        patterns = bits_to_symbols(wrong, len(wrong))[0] if len(failed) else failed
        states.append((patterns, scheduler.snapshot(failed) if method.stratum.window.gap else {}))

    trials = Trials(method.stratum, backdrop=key, fresh=True)
    trials.follower, bias = keep, method.bias
    if isinstance(bias, Proposal):
        bias = spread(bias, size, numpy_generator((*key, "spread")))
    for lanes in trials.groups(size):
        sample = trials.draw(lanes.stop - lanes.start, (*key, lanes.start))
        outcome, log_weights = bias.run(trials, sample, (*key, lanes.start))
        patterns, snapshot = np.concatenate([one[0] for one in states]), side_by_side([one[1] for one in states])
        states.clear()
        found.append((patterns, chance * np.exp(log_weights[outcome.errors > 0]) / size, snapshot))
    return found
