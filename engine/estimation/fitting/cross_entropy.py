"""Learning the mixtures for a trial's setting, which is all that is not tilted: data, fades, the past."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.estimation.exploring.subset import SubsetRun, more_failures
from tailwave.engine.estimation.fitting.mixture import FEW_INPUTS, Examples, fit_branch, fit_mixture
from tailwave.engine.estimation.fitting.proposal import Proposal, Push
from tailwave.engine.estimation.fitting.response import Gradients, gradients_at
from tailwave.engine.estimation.logs import effective_count, normalized
from tailwave.engine.estimation.problem.sample import Sample
from tailwave.engine.estimation.problem.trials import Trials
from tailwave.engine.running.generator import Key, numpy_generator

_ROUNDS = 8
#: A round draws up to so many samples, until they are worth enough trials.
_LARGEST_ROUND, _ENOUGH = 12, 150
#: A proposal whose runs are each worth less of a trial than this is beyond mending.
_HOPELESS = 2.5e-4
#: One whose runs are worth more than this is not worth another round.
_AMPLE = 0.05
#: Samples that may be spent on such a one all the same.
_PATIENCE = 2e7
#: Failures of one search are related: so many are worth one independent trial, up to so many in all.
_KINSHIP, _MOST_WORTH = 6, 400
#: So few normals can be fitted from a search's own failures.
_VERY_FEW = 4
#: A sketch knows a place or a jump's row only at its anchors, so they are blurred by so much.
_BLUR = 0.25


@dataclass
class TrainingSet:
    """What can be learnt from a search's failures. Each part is worked out when first needed."""

    trials: Trials
    found: SubsetRun
    key: Key

    @property
    def has_long_branches(self) -> bool:
        """Whether the link has parallel branches that draw more than one mixture could fit."""
        return sum(map(len, self.trials.branches.rows)) > FEW_INPUTS

    @cached_property
    def gradients(self) -> Gradients:
        return gradients_at(self.trials, self.found.failures)

    @cached_property
    def many_failures(self) -> tuple[Sample, Array]:
        stratum = self.trials.stratum
        rounds = int(np.clip(2**14 // max(stratum.dimensions, stratum.window.work // 16), 2, 12))
        return more_failures(self.trials, self.found, rounds, (*self.key, "more"))

    @cached_property
    def symbol_bits(self) -> Array:
        """Which of a sample's bits spell the symbol that is decided."""
        stratum = self.trials.stratum
        if not 0 < stratum.data_bits <= 4096:
            return np.zeros(stratum.data_bits, bool)
        flipped = self.found.failures[np.zeros(stratum.data_bits + 1, int)]
        flipped.bits[:, 1:] ^= np.eye(stratum.data_bits, dtype=np.uint8)
        sent = self.trials.run(flipped, "errors").sent
        spelling: Array = (sent[:, 1:] != sent[:, :1]).any(axis=0)
        spelling &= spelling.sum() <= stratum.site.slicer.width  # not the many that a code or a frame has
        return spelling


def learn_setting(training: TrainingSet, tilt: Push | None, by_branch: bool, key: Key) -> Proposal:
    """Fit mixtures to the failures, then again and again to their own trials, weighted by their chances.

    by_branch: each of the link's parallel branches gets a law of its own.
    """
    trials, found, stratum = training.trials, training.found, training.trials.stratum
    rows = np.setdiff1d(np.arange(stratum.dimensions), tilt.rows if tilt else [])
    random = numpy_generator((*key, "fit"))
    guides = training.gradients if len(rows) - stratum.slow > _VERY_FEW else None
    branches = [np.isin(rows, own) for own in trials.branches.rows if by_branch and np.isin(rows, own).any()]
    common = ~np.any([np.arange(len(rows)) < stratum.slow, *branches], axis=0)

    def fitted(examples: Examples) -> Proposal:
        slow, past = stratum.slow, None
        if slow:
            blur = _BLUR * (np.arange(slow) >= len(stratum.features))[:, None]
            normals = examples.normals[:slow] + blur * random.standard_normal((slow, len(examples.weights)))
            early = replace(examples, normals=normals, bits=examples.bits[:0], kinds=0 * examples.kinds)
            past = fit_mixture(early, rows[:slow], None, random)
        mixtures = [fit_mixture(examples.of_rows(common), rows[common], guides, random)]
        for own in branches:
            mixtures.append(
                fit_branch(examples.of_rows(own), rows[own], training.gradients.directions[rows[own]], random)
            )
        return Proposal(past, tuple(mixtures), tilt)

    failures, kinds = training.many_failures if len(rows) > _VERY_FEW else (found.failures, found.kinds)
    # Chains hardly change their data, so only the decided symbol's bits are taken from them.
    bits = np.where(training.symbol_bits[:, None], failures.bits, random.integers(2, size=failures.bits.shape))
    worth = np.full(len(failures), min(1 / _KINSHIP, _MOST_WORTH / len(failures)))
    examples = Examples(failures.normals[rows].astype(np.float32), bits.astype(np.uint8), kinds, worth, worth * np.nan)
    before, best_share = trials.decisions, 0.0
    for round_number in range(_ROUNDS):
        proposal = fitted(examples)
        fresh, share = _examples(trials, proposal, rows, (*key, round_number))
        spent = (trials.decisions - before) * (stratum.window.work + stratum.dimensions)
        if fresh is None or (share < _hopeless(proposal) and spent > _PATIENCE and len(rows) and round_number):
            return proposal
        # The later, the better drawn.
        examples = Examples.joined([replace(examples, weights=examples.weights / (2 if len(rows) else 16)), fresh])
        stalled = share < 1.3 * best_share and share * proposal.runs > _HOPELESS * 10
        if share > _AMPLE or share * proposal.runs > 0.25 or stalled:
            break
        best_share = max(share, best_share)
    return fitted(examples)


def _hopeless(proposal: Proposal) -> float:
    """Branches' laws have few numbers to learn, so a handful of good trials mends them."""
    return _HOPELESS / (proposal.runs if proposal.by_branch else 1)


def _examples(trials: Trials, proposal: Proposal, rows: Array, key: Key) -> tuple[Examples | None, float]:
    """Draw from a proposal until there is enough to learn from. Also returns what a run was worth, in trials."""
    random = numpy_generator((*key, "draw"))
    size = int(np.clip(min(2**22 // (trials.stratum.dimensions + 1), 8192 // proposal.runs), 256, 2048))
    before, parts, logs, worth = trials.decisions, [], np.empty(0), 0.0
    enough = _ENOUGH if proposal.by_branch else min(_ENOUGH + 4 * len(rows), 600)
    for part in range(_LARGEST_ROUND):
        sample = trials.draw(size, (*key, part))
        log_weights = proposal.bias_setting(sample, random)
        log_chances, kinds = proposal.assess(trials, sample)
        log_weights += log_chances
        useful = np.flatnonzero(log_weights > log_weights.max() - 100)
        told = log_chances if proposal.tilt else log_chances * np.nan
        parts.append(Examples(sample.normals[rows].astype(np.float32), sample.bits, kinds, log_weights, told)[useful])
        logs = np.append(logs, log_weights[useful])
        worth = effective_count(normalized(logs)) if len(logs) else 0.0
        runs = max(size * (part + 1), (trials.decisions - before) / trials.stratum.symbols)
        if worth > enough or runs * _hopeless(proposal) > 2 + worth or (worth < 20 and not len(rows)):
            break
    if not worth:
        return None, 0.0
    # A few freaks must not steer the fit: tempered weights move it only as far as the trials can tell.
    while effective_count(weights := normalized(logs)) < min(_ENOUGH / 2, len(logs) / 2):
        logs *= 0.8
    return replace(Examples.joined(parts), weights=weights * effective_count(weights)), worth / runs
