"""Multilevel splitting: subset simulation along fixed levels, which is unbiased."""

from dataclasses import dataclass

import numpy as np

from tailwave.engine.estimation.exploring.chains import MOVES
from tailwave.engine.estimation.exploring.subset import Ladder, simulate_subsets
from tailwave.engine.estimation.problem.past import warm_up
from tailwave.engine.estimation.problem.stratum import Stratum
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.estimation.sampling.tally import Tally
from tailwave.engine.running.generator import Key


@dataclass
class Splitting:
    """Each batch is one independent run down each of the `ladders`, which share the errors out among them.

    The stratum has no slow inputs, as every move would need a new past.
    """

    stratum: Stratum
    ladders: list[Ladder]
    chains: int

    @property
    def least(self) -> int:
        return sum(len(levels) + 1 for levels, _ in self.ladders) * MOVES * self.chains * self.stratum.symbols

    @property
    def work(self) -> float:
        return self.stratum.window.work / self.stratum.symbols

    def size(self, index: int) -> int:
        return self.least

    def batch(self, key: Key, size: int) -> Tally:
        trials = Trials(self.stratum, warm_up(self.stratum, MOVES * self.chains, key), backdrop=key)
        runs = [
            simulate_subsets(trials, self.chains, (*key, index), *ladder) for index, ladder in enumerate(self.ladders)
        ]
        tally = Tally(trials=min(size, trials.decisions), raw_errors=sum(int(run.errors.sum()) for run in runs))
        tally.endless = sum(run.endless * run.ber for run in runs)
        tally.overhead = trials.decisions - tally.trials
        tally.add_clusters(np.array([sum(run.ber for run in runs)]), 1.0)
        if self.stratum.words_asked == 1 and not self.stratum.window.gap:  # a failure is then one word
            tally.words = Tally(trials=tally.trials, raw_errors=sum(len(run.errors) for run in runs))
            words = sum(run.ber * (run.masses / run.errors.clip(min=1)).sum() for run in runs)
            tally.words.add_clusters(np.array([words * self.stratum.bits_asked]), 1.0)
        return tally
