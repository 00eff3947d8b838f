"""One share of a link's errors, and the random inputs that decide it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.signals import Law
from tailwave.engine.estimation.problem.features import Feature
from tailwave.engine.estimation.problem.jumps import Band, Jump
from tailwave.engine.estimation.problem.link import Link
from tailwave.engine.estimation.problem.places import Cycle, Places, epochs, random_frames
from tailwave.engine.estimation.problem.sites import Site
from tailwave.engine.estimation.problem.window import Window
from tailwave.engine.planning.plan import Stream


@dataclass(frozen=True)
class Input:
    """The rows at `place` in a sample: some `rows` of a stream, or one that stands for something else."""

    source: str
    place: slice
    stream: Stream | None = None
    rows: slice = field(default_factory=lambda: slice(0, 1))

    @property
    def law(self) -> Law | None:
        """Of shot noise."""
        return None if self.stream is None or isinstance(self.stream.draw.kind, str) else self.stream.draw.kind


@dataclass
class Moment:
    """When some trials take place.

    frames: the deciding frame's place in each cycle that matters.
    symbol: the one asked about, in that frame.
    ranks:  of the rows at which each of the stratum's jumps comes.
    """

    frames: dict[Cycle, Array]
    symbol: int | Array
    ranks: list[Array]


@dataclass(frozen=True, eq=False)
class Stratum:
    """The errors that begin at one site, in trials that have certain rare events, or none.

    A link's strata do not overlap and leave nothing out. Within each, all inputs are fair bits and standard
    normals, which `impose` and the features turn into the link's draws. Its error rate counts `chance` times.

    sites:    all the link's, and `site` this one. The last takes the errors that no site caused.
    parts:    of a frame, of which a trial asks about one.
    rows:     of each stream, those that can move the site's margins. All other draws are taken as they come.
    cycles:   all the link's, and `places` those that matter here. The first of them also picks the symbol.
    jumps:    the rare events that its trials have. Those in the window's past come first.
    absent:   bands that they do not enter, as those have strata of their own.
    """

    window: Window
    sites: tuple[Site, ...]
    site: Site
    parts: int
    rows: dict[Stream, slice]
    cycles: tuple[Cycle, ...] = ()
    places: tuple[Places, ...] = ()
    features: tuple[Feature, ...] = ()
    absent: tuple[Band, ...] = ()
    jumps: tuple[Jump, ...] = ()

    @property
    def link(self) -> Link:
        return self.window.link

    @cached_property
    def chance(self) -> float:
        present = math.prod(jump.chance for jump in self.jumps)
        return present * math.prod(band.chance(None) for band in self.absent)

    @property
    def symbols(self) -> int:
        """That a trial asks about."""
        return len(self.link.counted) // self.parts

    @property
    def bits_asked(self) -> int:
        return self.link.counted_bits // self.parts

    @property
    def words_asked(self) -> int:
        """The codewords that a trial asks about; 0 if it has no whole ones."""
        return 0 if self.link.words % self.parts else self.link.words // self.parts

    @property
    def rivals(self) -> int:
        """Scores of the site that a trial watches."""
        return len(self.site.positions) << self.site.slicer.width

    @cached_property
    def normals(self) -> list[Input]:
        """Features, places, the jumps' rows and the symbol, as far as there are any; then the streams."""
        sources = [feature.source for feature in self.features] + [places.cycle.name for places in self.places]
        sources += [jump.band.source for jump in self.jumps for _ in range(jump.picks)]
        sources += [self.link.counter.name] * (self.parts > 1 and not self.places)
        return self._with_streams([Input(name, slice(row, row + 1)) for row, name in enumerate(sources)], bits=False)

    @cached_property
    def bits(self) -> list[Input]:
        return self._with_streams([], bits=True)

    @property
    def dimensions(self) -> int:
        """Normals a trial."""
        return self.normals[-1].place.stop if self.normals else 0

    @property
    def data_bits(self) -> int:
        return self.bits[-1].place.stop if self.bits else 0

    @cached_property
    def picks(self) -> range:
        """The normals that pick a place, a row or a symbol."""
        return range(len(self.features), sum(one.stream is None for one in self.normals))

    @cached_property
    def slow(self) -> int:
        """How many of the first normals belong to the window's past."""
        early_jump = sum(jump.picks for jump in self.jumps if jump.in_past)
        return len(self.features) + len(self.places) + early_jump if self.window.past else 0

    @property
    def deepest_picks(self) -> list[float]:
        """For each of the `picks` that may be slow, the value below which it picks the same."""
        counts = [len(places.order) for places in self.places]
        counts += [len(jump.first) for jump in self.jumps for _ in range(jump.picks)]
        return [NormalDist().inv_cdf(0.3 / count) for count in counts]

    @cached_property
    def shared_past(self) -> int:
        """Frames from reset in which the slow inputs do nothing."""
        if self.features or self.places or not self.slow or not self.jumps:
            return 0
        streams, starts = {stream[:2]: stream for stream in self.rows}, []
        for jump in (jump for jump in self.jumps if jump.in_past):
            stream = streams[jump.band.key]
            starts.append(0 if stream.draw.once else int(jump.band.rows[jump.first].min()) // stream.rate)
        return min(starts)

    @property
    def jumps_in_past(self) -> bool:
        """Whether the past is drawn with or without some rare event."""
        return any(band.recent < len(band.rows) for band in self._bands)

    def has_bands(self, key: tuple[str, str]) -> bool:
        return any(band.key == key for band in self._bands)

    def moment(self, normals: Array) -> Moment:
        """From the first rows of a sample, or from its slow ones alone."""
        moment, row = Moment({}, 0, []), len(self.features)
        for places in self.places:
            z = normals[row : row + 1].copy()
            self.impose((places.cycle.name, ""), z, 0, [np.zeros((1, z.shape[1]), int)] * len(self.jumps))
            moment.frames[places.cycle], symbol = np.divmod(places.at(_shares(z[0])), self.parts)
            moment.symbol = symbol if places is self.places[0] and self.parts > 1 else moment.symbol
            row += 1
        for jump in self.jumps:  # to the past, all rows of the window are alike
            moment.ranks.append(jump.ranks(_shares(normals[row : row + jump.picks])))
            row += jump.picks
        if self.parts > 1 and not self.places and row < len(normals):
            moment.symbol = np.minimum(_shares(normals[row]) * self.parts, self.parts - 1).astype(np.int64)
        return moment

    def impose(self, key: tuple[str, str], z: Array, start: int, ranks: list[Array]) -> None:
        """Give a stream's normals, from its row `start` since reset, the rare events of this stratum and no rarer."""
        for band in self.absent:
            if band.key == key:
                band.impose(z, start)
        for jump, own in zip(self.jumps, ranks, strict=True):
            if jump.band.key == key:
                jump.impose(z, start, own)

    def epochs(self, moment: Moment, lanes: int, random: np.random.Generator, alike: bool = False) -> dict[str, Array]:
        """Where the periodic blocks start, for the window to end at that moment. Idle ones start anywhere."""
        starts: dict[str, Array] = {}
        for cycle in self.cycles:
            frames = moment.frames.get(cycle)
            if frames is None:
                frames = np.resize(random_frames(cycle, 1 if alike else lanes, random), lanes)
            starts |= epochs(cycle, frames - (self.window.past + self.window.frames - 1))
        return starts

    @property
    def _bands(self) -> list[Band]:
        return [*self.absent, *(jump.band for jump in self.jumps)]

    def _with_streams(self, inputs: list[Input], bits: bool) -> list[Input]:
        for stream, rows in self.rows.items():
            if (stream.draw.kind == "bit") == bits and rows.stop > rows.start:
                start = inputs[-1].place.stop if inputs else 0
                inputs.append(Input(stream.node, slice(start, start + rows.stop - rows.start), stream, rows))
        return inputs


def _shares(z: Array) -> Array:
    from scipy.special import ndtr

    shares: Array = ndtr(z)
    return shares
