"""The work of a yield run: count the circuits that pass, centre the design, and collect responses to plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from circuitopt.errors import SimulatorError
from circuitopt.problem.observations import Observing
from circuitopt.runs.progress import Progress, ProgressCallback
from circuitopt.solvers.interface import Halt
from circuitopt.studies.specs.inspection import Curve, curves_of
from circuitopt.studies.yields.centring import Centring
from circuitopt.studies.yields.sampling import SEQUENCES, draws
from circuitopt.studies.yields.scoring import Factory
from circuitopt.studies.yields.tally import Tally

_LARGEST_DEAR_BATCH = 512
_MOST_IN_ENVELOPE = 100
# Centring has circuits of its own, so that its result is judged on fresh ones.
_FOR_COUNTING, _FOR_CENTRING = 0, 1


class _Effort(NamedTuple):
    """In circuits, but for `large`: the simulations from which a run first states its size."""

    samples: int
    centring: int
    large: int


_WHEN_CHEAP, _WHEN_DEAR = _Effort(16_384, 512, 50_000), _Effort(1024, 96, 500)


class Envelope(NamedTuple):
    """A response of some built circuits: a row of `values` for each."""

    curve: Curve
    points: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Study:
    factory: Factory
    given_samples: int | None
    seed: int
    progress: ProgressCallback | None
    warnings: list[str] = field(default_factory=list)

    @property
    def samples(self) -> int:
        return self.given_samples or self._effort.samples

    @property
    def _effort(self) -> _Effort:
        return _WHEN_CHEAP if self.factory.cheap else _WHEN_DEAR

    def announce(self, center: bool) -> None:
        total = self.samples * len(self.factory.observing) * (2 if center else 1)
        if total >= self._effort.large:
            note = f"This run takes {total:,} simulations{', and more for the centring' if center else ''}."
            self._tell(Progress("starting", 0, total, announcement=note))

    def count(self, design: Mapping[str, float]) -> Tally:
        """The same seed gives every design the same circuits, so that their yields compare closely.

        After an interrupt, the tally has fewer circuits than were asked for, or none.
        """
        factory = self.factory
        tally = Tally(len(factory.requirements), len(factory.spread.labels))
        try:
            for batch in self._batches():
                tally.add(batch, factory.scores(design, batch))
                self._tell(Progress("sampling", tally.samples, self.samples, f"yield {tally.share:.1%}"))
                if tally.unsimulated == tally.samples and factory.first_failure:
                    cause = factory.first_failure.cause
                    raise SimulatorError(f"None of {tally.samples:,} circuits simulated. The first: {cause}")
        except Halt:
            pass
        return tally

    def centred(self, free: np.ndarray, before: Tally) -> tuple[np.ndarray, Tally]:
        """The centred design and its tally; or the nominal one and `before`, if that may be better."""
        factory, space = self.factory, self.factory.setup.space
        self.warnings.extend(space.start_warnings())
        if (space.movable & ~free).any():
            self.warnings.append("Variables with a series or a step keep their values in centring.")

        def report() -> None:
            self._tell(Progress("centring", 0, 0, f"{factory.evaluator.spent:,} simulations"))

        circuits = next(self._draws(self._effort.centring, _FOR_CENTRING))
        try:
            design = space.shortened(Centring(factory, circuits, free, report).run(space.start))
        except Halt:
            return space.nominal, before
        after = self.count(space.named(design))
        if after.samples < before.samples:
            return (design, after) if after.interval[0] > before.share else (space.nominal, before)
        if after.share < before.share:
            self.warnings.append("Centring found no better design, so the values are unchanged.")
            return space.nominal, before
        return design, after

    def envelopes(self, design: Mapping[str, float]) -> list[Envelope]:
        """The responses of the first circuits at the nominal corner, for the plots."""
        factory, curves = self.factory, curves_of(self.factory.requirements)
        count = min(_MOST_IN_ENVELOPE, self.samples if factory.cheap else self.samples // SEQUENCES)
        if not curves or not count or factory.setup.problem.command is not None:
            return []
        model, observations = factory.models(design)[0], [curve.observation for curve in curves]
        task = Observing.prepare("envelope", model, factory.spread.names, observations, detailed=True)
        first = next(self._draws(count, _FOR_COUNTING))
        try:
            circuits = [task.readings(vector) for _, vector in factory.simulated(task, model, first)]
        except Halt:
            return []
        envelopes = []
        for number, curve in enumerate(curves):
            readings = (each[number] for each in circuits)
            if traces := [(each.points, each.values) for each in readings if each.points is not None]:
                # Each transient has time points of its own.
                points = traces[0][0]
                envelopes.append(
                    Envelope(curve, points, np.array([np.interp(points, *each) for each in traces]))
                )
        return envelopes

    def _draws(self, count: int, purpose: int) -> Iterator[np.ndarray]:
        return draws(count, len(self.factory.spread.labels), np.random.SeedSequence([self.seed, purpose]))

    def _batches(self) -> Iterator[np.ndarray]:
        """An interrupt leaves the estimate without its last batch, so dear batches start small."""
        done = 0
        for block in self._draws(self.samples, _FOR_COUNTING):
            while len(block):
                size = (
                    len(block) if self.factory.cheap else min(max(done // 2, SEQUENCES), _LARGEST_DEAR_BATCH)
                )
                yield block[:size]
                block, done = block[size:], done + size

    def _tell(self, progress: Progress) -> None:
        if self.progress:
            self.progress(progress)
