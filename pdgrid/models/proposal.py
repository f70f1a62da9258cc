"""Proposals: what a Monte Carlo method hands to the engine."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import starmap
from typing import Protocol

from numpy.random import SeedSequence

from pdgrid.models.cell import Estimate
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.sampling.sobol import random_slabs, sobol_slabs
from pdgrid.numerics.sampling.sums import WHOLE, Pooled, Scenarios, Sums, merge, tally

Chunk = Iterable[tuple[Scenarios, slice]]
"""One stream's scenarios: slabs, each with the stretch of it that is from this stream."""


class Proposal(Protocol):
    def draw(self, streams: Sequence[SeedSequence], size: int) -> list[Sums]:
        """The sums of one chunk of scenarios from each stream."""

    def summarise(self, runs: Sequence[Sums]) -> Estimate:
        """The estimate from each run's merged sums."""


class WeightedProposal(ABC):
    """A map from uniforms to weighted scenarios, whose first quantities are the grades' PDs."""

    dimensions: int
    centres: Floats
    """Shape (quantities,): rough means, about which moments are summed to keep their digits."""
    edges: Floats
    """Shape (H, B + 1): the histogram edges of the first H quantities, as probits."""
    quasi_random = True

    @abstractmethod
    def transform(self, uniforms: Floats) -> Scenarios:
        """Scenarios from uniforms of shape (dimensions, n), which it may overwrite."""

    @abstractmethod
    def estimate(self, pooled: Pooled) -> Estimate: ...

    def points(self, stream: SeedSequence, size: int) -> Iterator[Floats]:
        """One chunk's uniforms, a slab at a time."""
        return (sobol_slabs if self.quasi_random else random_slabs)(stream, self.dimensions, size)

    def scenarios(self, stream: SeedSequence, size: int) -> Iterator[Scenarios]:
        return map(self.transform, self.points(stream, size))

    def chunks(self, streams: Sequence[SeedSequence], size: int) -> Iterator[Chunk]:
        for stream in streams:
            yield ((slab, WHOLE) for slab in self.scenarios(stream, size))

    def sums(self, slab: Scenarios, stretch: slice) -> Sums:
        return tally(slab, self.centres, self.edges.shape[1] - 1, stretch)

    def draw(self, streams: Sequence[SeedSequence], size: int) -> list[Sums]:
        return [reduce(merge, starmap(self.sums, chunk)) for chunk in self.chunks(streams, size)]

    def summarise(self, runs: Sequence[Sums]) -> Estimate:
        return self.estimate(Pooled(runs, self.centres))
