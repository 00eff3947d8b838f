"""An estimate behind a decoder: cut the link, and plan a method on its channel alone."""

from dataclasses import replace

from tailwave.engine.common.deadline import OutOfTime
from tailwave.engine.estimation.checking.verdict import Record, doubts_of_parts
from tailwave.engine.estimation.coded.cut import Cut, NotApplicable, find_cut
from tailwave.engine.estimation.coded.fades import held_streams
from tailwave.engine.estimation.coded.planning import forgetful, is_held, plan_bursts, plan_fades, require_plain
from tailwave.engine.estimation.coded.populations import plan_cloning
from tailwave.engine.estimation.coded.randomness import require_random_words
from tailwave.engine.estimation.options import Options
from tailwave.engine.estimation.problem.strata import stratify_whole
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.estimation.sampling.batches import Batches
from tailwave.engine.estimation.sampling.importance import Importance
from tailwave.engine.estimation.sampling.part import Part
from tailwave.engine.estimation.stratified import Stratified

#: To which the channel's own error rate is estimated and checked, before its proposals are used.
_VETTING = 0.04


def behind_decoder(window: Window, batches: Batches, options: Options, record: Record) -> Part:
    """The part that is to be sampled: by renewal where bursts are independent, else by cloning, or NotApplicable."""
    record.searching = 1.0
    cut = batches.perform(find_cut, window)
    batches.perform(require_random_words, cut)
    try:
        channel = batches.perform(forgetful, cut, options.precision)
        part = _by_renewal(replace(cut, channel=channel), batches, options, record)
    except NotApplicable as why:
        try:
            method, record.coding, record.explored, spent = batches.perform(plan_cloning, cut, (options.seed, "pilot"))
        except NotApplicable as nor:
            raise NotApplicable(f"{why.args[0]} {nor.args[0]}") from None
        part, record.spent = Part("cloning", method, explored=record.explored), record.spent + spent
    record.searching = None
    return part


def _by_renewal(cut: Cut, batches: Batches, options: Options, record: Record) -> Part:
    key = (options.seed, "renewal")
    if is_held(cut):
        planned = batches.perform(plan_fades, cut, options.precision, key)
        sources = dict.fromkeys(stream.node for stream in held_streams(cut.channel))
        record.causes = dict.fromkeys(sources, 1 / len(sources))
    else:
        strata = _channel_strata(cut, batches, options, record)
        planned = batches.perform(plan_bursts, cut, strata, options.precision, key)
    record.coding, record.explored, record.spent = planned.coding, planned.part.explored, record.spent + planned.spent
    return planned.part


def _channel_strata(
    cut: Cut, batches: Batches, options: Options, record: Record
) -> list[tuple[Importance, float, float]]:
    """Their methods, which have passed the checks, with their chances and their shares of the trials."""
    wanted = min(_VETTING, 4 * options.precision / (cut.word.corrects + 1))  # a word's rate is a power of the raw one
    options = options.replace(method="twin", precision=_VETTING, max_trials=None)
    channel = Stratified(batches, options, Record())
    channel.explore(cut.channel, split=stratify_whole)
    require_plain(cut, channel.partition.strata)
    if not channel.explored:
        raise NotApplicable(channel.partition.obstacle or "No search found an error of the channel.")
    channel.fit(wanted)
    channel.sample(_VETTING)
    parts = channel.record.parts
    record.spent += channel.record.spent + sum(part.tally.trials + part.tally.overhead for part in parts)
    if batches.out_of_time:
        raise OutOfTime
    if doubts := channel.record.doubts + doubts_of_parts(channel.record, options):
        raise NotApplicable(f"The channel alone has no error rate to rely on. {doubts[0]}")
    record.causes, total = channel.record.causes, sum(part.tally.trials for part in parts)
    return [
        (part.method, part.chance, part.tally.trials / total) for part in parts if isinstance(part.method, Importance)
    ]
