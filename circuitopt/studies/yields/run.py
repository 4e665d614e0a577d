"""`co.estimate_yield`: the share of built circuits that meet every spec, before and after centring."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from circuitopt.errors import FilePath, SimulatorError
from circuitopt.problem.definition import Problem, as_problem, path_in
from circuitopt.problem.observations import Observing
from circuitopt.problem.rewrite import write_design
from circuitopt.problem.setup import Setup, set_up
from circuitopt.problem.spread import build_spread
from circuitopt.runs.progress import Progress, ProgressCallback
from circuitopt.runs.session import RunSettings, open_run
from circuitopt.solvers.interface import Halt
from circuitopt.studies.arguments import Out, Values, output_folder, whole_number
from circuitopt.studies.specs.inspection import curves_of
from circuitopt.studies.yields import centring
from circuitopt.studies.yields.report import Envelope, Evidence, yield_report
from circuitopt.studies.yields.result import YieldResult
from circuitopt.studies.yields.sampling import SEQUENCES, draws
from circuitopt.studies.yields.scoring import Factory
from circuitopt.studies.yields.tally import Tally

if TYPE_CHECKING:
    from distributed import Client

_SAMPLES_WHEN_CHEAP, _SAMPLES_WHEN_DEAR = 16_384, 1024
_LARGE_WHEN_CHEAP, _LARGE_WHEN_DEAR = 50_000, 500
_LARGEST_DEAR_BATCH = 512
_MOST_IN_ENVELOPE = 100


def estimate_yield(
    problem: Problem | FilePath,
    *,
    samples: int | None = None,
    center: bool = False,
    resume: bool = False,
    set: Values | None = None,
    seed: int = 0,
    engine: str = "auto",
    jobs: int | None = None,
    scheduler: str | Client | None = None,
    timeout: float | None = None,
    out: Out = None,
    progress: ProgressCallback | None = None,
) -> YieldResult:
    """Estimate a design's yield from its tolerances and statistics. The keywords are the command's flags.

    With `center`, the variables are first moved to raise it, and that design is written to `out`.
    """
    seed = whole_number("--seed", seed, 0)
    samples = None if samples is None else whole_number("--samples", samples, 1)
    setup = set_up(as_problem(problem), set, engine, timeout)
    free = _free_variables(setup, center)
    design = setup.space.nominal
    spread, warnings = build_spread(setup, setup.model.with_values(setup.given_variables), center)
    inputs = setup.inputs + ([path_in(setup.problem, "statistics").absolute()] if spread.statistics else [])
    settings = RunSettings(output_folder(out, setup.problem.origin.file), resume, jobs, scheduler, progress)
    with open_run(settings, "yield", {**setup.identity, "--seed": str(seed)}, inputs) as run:
        factory = Factory(setup, spread, run.evaluator())
        cheap = factory.observing[0].cheap
        study = _Study(
            factory, samples or (_SAMPLES_WHEN_CHEAP if cheap else _SAMPLES_WHEN_DEAR), seed, progress
        )
        study.announce(center)
        before = tally = study.count(setup.space.named(design) if center else setup.given_variables)
        if center and not run.interrupted:
            design, tally = study.centred(free, before, warnings)
        named = setup.space.named(design) if center else setup.given_variables
        envelopes = [] if run.interrupted else study.envelopes(named)
        files = write_design(setup, design, settings.folder) if center and settings.folder else {}
    result = _result(
        factory,
        design,
        Evidence(setup, factory.requirements, tally, before if center else None, {}, envelopes),
    )
    if run.interrupted:
        warnings.append(
            f"The run was interrupted: this is from {tally.samples:,} circuits. Go on with --resume."
        )
    result.warnings = [*setup.warnings, *warnings, *result.warnings, *run.warnings]
    result.files, result.inputs = files | run.files, inputs
    result.settings = {"--seed": seed, "--samples": study.samples, "--engine": result.engine}
    result.settings |= {"--center": center or None, "--set": dict(setup.set_values)}
    if settings.folder:
        result.save(settings.folder)
    return result


def _free_variables(setup: Setup, center: bool) -> np.ndarray:
    origin, space = setup.problem.origin, setup.space
    if not any(each.limits for each in setup.requirements):
        raise origin.error(
            "Yield needs a spec to pass. Add a [[specs]] table with a measure and a min or max."
        )
    free = space.movable & ~space.discrete
    if center and not free.any():
        raise origin.error("--center has nothing to move. Add [variables] without a series or a step.")
    return free


@dataclass(frozen=True, eq=False)
class _Study:
    factory: Factory
    samples: int
    seed: int
    progress: ProgressCallback | None

    @property
    def _cheap(self) -> bool:
        return self.factory.observing[0].cheap

    def announce(self, center: bool) -> None:
        total = self.samples * len(self.factory.observing) * (2 if center else 1)
        if self.progress and total >= (_LARGE_WHEN_CHEAP if self._cheap else _LARGE_WHEN_DEAR):
            note = f"This run takes {total:,} simulations{', and more for the centring' if center else ''}."
            self.progress(Progress("starting", 0, total, announcement=note))

    def count(self, design: Mapping[str, float]) -> Tally:
        """The same seed gives every design the same circuits, so that their yields compare closely."""
        factory, columns = self.factory, len(self.factory.spread.labels)
        tally = Tally(len(factory.requirements), columns)
        try:
            for batch in self._batches(columns):
                tally.add(batch, factory.scores(design, batch))
                self._tell(Progress("sampling", tally.samples, self.samples, f"yield {tally.share:.1%}"))
                if tally.unsimulated == tally.samples and factory.first_failure:
                    cause = factory.first_failure.cause
                    raise SimulatorError(f"None of {tally.samples:,} circuits simulated. The first: {cause}")
        except Halt:
            if not tally.samples:
                raise SimulatorError(
                    "The run was interrupted before it had a result. Go on with --resume."
                ) from None
        return tally

    def _batches(self, columns: int) -> Iterator[np.ndarray]:
        """An interrupt leaves the estimate without its last batch, so dear batches start small."""
        done = 0
        for block in draws(self.samples, columns, np.random.SeedSequence([self.seed, 0])):
            while len(block):
                size = len(block) if self._cheap else min(max(done // 2, SEQUENCES), _LARGEST_DEAR_BATCH)
                yield block[:size]
                block, done = block[size:], done + size

    def centred(self, free: np.ndarray, before: Tally, warnings: list[str]) -> tuple[np.ndarray, Tally]:
        factory, space = self.factory, self.factory.setup.space
        warnings += space.start_warnings()
        if (space.movable & ~free).any():
            warnings.append("Variables with a series or a step keep their values in centring.")
        count = centring.CIRCUITS_WHEN_CHEAP if self._cheap else centring.CIRCUITS_WHEN_DEAR
        fixed = next(draws(count, len(factory.spread.labels), np.random.SeedSequence([self.seed, 1])))

        def report() -> None:
            self._tell(Progress("centring", 0, 0, f"{factory.evaluator.spent:,} simulations"))

        try:
            design = space.shortened(centring.Centring(factory, fixed, free, report).run(space.start))
            after = self.count(space.named(design))
        except Halt:
            return space.nominal, before
        if after.share < before.share:
            warnings.append("Centring found no better design, so the values are unchanged.")
            return space.nominal, before
        return design, after

    def envelopes(self, design: Mapping[str, float]) -> list[Envelope]:
        """The responses of the first circuits at the nominal corner, for the plots."""
        factory, curves = self.factory, curves_of(self.factory.requirements)
        count = min(_MOST_IN_ENVELOPE, self.samples if self._cheap else self.samples // 32)
        if not curves or not count or factory.setup.problem.command is not None:
            return []
        model, observations = factory.models(design)[0], [curve.observation for curve in curves]
        task = Observing.prepare("envelope", model, factory.spread.names, observations, detailed=True)
        first = next(draws(count, len(factory.spread.labels), np.random.SeedSequence([self.seed, 0])))
        try:
            circuits = [task.readings(vector) for _, vector in factory.simulated(task, model, first)]
        except Halt:
            return []
        return [
            Envelope(
                curve, points, np.array([np.interp(points, each.points, each.values) for each in readings])
            )  # type: ignore[arg-type]
            for curve, readings in zip(curves, zip(*circuits, strict=True), strict=False)
            if (points := readings[0].points) is not None
        ]

    def _tell(self, progress: Progress) -> None:
        if self.progress:
            self.progress(progress)


def _result(factory: Factory, design: np.ndarray, evidence: Evidence) -> YieldResult:
    tally, before, spread = evidence.tally, evidence.before, factory.spread
    names = [each.name for each in factory.requirements]
    contributions = {
        name: tally.contributions(number, spread.labels, spread.normal) for number, name in enumerate(names)
    }
    warnings = []
    if tally.unsimulated and factory.first_failure:
        warnings.append(
            f"{tally.unsimulated:,} circuits did not simulate. The first: {factory.first_failure.cause}"
        )
    return YieldResult(
        yield_=tally.share,
        interval=tally.interval,
        samples=tally.samples,
        variables=factory.setup.space.named(design),
        failures=dict(zip(names, tally.failures.tolist(), strict=True)),
        failed_simulations=tally.unsimulated,
        simulations=factory.evaluator.spent,
        replayed=factory.evaluator.replayed,
        engine=factory.observing[0].simulator.engine,
        yield_before=None if before is None else before.share,
        interval_before=None if before is None else before.interval,
        warnings=warnings,
        _contributions=contributions,
        _report=partial(yield_report, replace(evidence, contributions=contributions)),
    )
