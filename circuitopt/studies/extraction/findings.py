"""From the fits to a result: the devices, the parameters' states, the statistics and their verification."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from circuitopt.datafiles.statistical_model import StatisticalModel, read_model
from circuitopt.errors import FilePath, InputError, SimulatorError, located
from circuitopt.runs.evaluator import Evaluator
from circuitopt.runs.progress import ProgressCallback
from circuitopt.studies.extraction import verification
from circuitopt.studies.extraction.campaign import FEWEST_TO_POOL, Campaign, measured_alike
from circuitopt.studies.extraction.grouping import Skipped
from circuitopt.studies.extraction.interface import DeviceModel
from circuitopt.studies.extraction.loading import nothing_left
from circuitopt.studies.extraction.result import DeviceFit, ExtractionResult, ParameterSummary, State

_CHEAP_SAMPLES, _DEAR_SAMPLES = 1000, 200


@dataclass(frozen=True)
class Check:
    """What to verify: the given statistical `model`, or else the batch's own."""

    model: StatisticalModel | None
    files: Sequence[Path]
    samples: int | None
    seed: int

    @classmethod
    def of(
        cls, given: FilePath | StatisticalModel | None, fitted: DeviceModel, samples: int | None, seed: int
    ) -> Check:
        if given is None:
            return cls(None, [], samples, seed)
        files = [] if isinstance(given, StatisticalModel) else [Path(given)]
        model = given if isinstance(given, StatisticalModel) else read_model(given)
        with located(files[0] if files else None):
            verification.columns_of(model, [each.name for each in fitted.parameters])
        return cls(model, files, samples, seed)


def result_of(
    campaign: Campaign, model: DeviceModel, norm: str, skipped: Sequence[Skipped]
) -> ExtractionResult:
    unfitted = []
    for number, failure in campaign.failures.items():
        bench = campaign.benches[number]
        cause = (
            failure.message
            if isinstance(failure, InputError)
            else f"No simulation succeeded. {failure.cause}"
        )
        unfitted.append(Skipped(bench.device, bench.files[0], None, cause))
    if not campaign.fits:
        if not any(isinstance(failure, InputError) for failure in campaign.failures.values()):
            raise SimulatorError(unfitted[0].cause, model.files[0] if model.files else None)
        raise nothing_left([*unfitted, *skipped])
    names, coordinates = [each.name for each in model.parameters], campaign.coordinates
    devices = []
    for number, fit in sorted(campaign.fits.items()):
        bench, values = campaign.benches[number], coordinates.values(fit.x).tolist()
        on_bound = [names[column] for column in np.flatnonzero(coordinates.on_bound(fit.x))]
        parameters = dict(zip(names, values, strict=True))
        devices.append(
            DeviceFit(
                bench.device, parameters, bench.rms_error(fit.responses), on_bound, bench, fit.responses
            )
        )
    return ExtractionResult(
        model=model.name,
        engine=model.engine,
        norm=norm,
        devices=devices,
        parameters=_summaries(campaign, model),
        skipped=[*skipped, *unfitted],
        typical=campaign.benches[campaign.typical].device,
    )


def _summaries(campaign: Campaign, model: DeviceModel) -> dict[str, ParameterSummary]:
    population, coordinates = campaign.population(), campaign.coordinates
    states: dict[State, np.ndarray] = {
        "fixed": coordinates.fixed,
        "held": population.held,
        "undetermined": population.undetermined,
        "relative": population.offset,
    }
    typical = coordinates.values(population.centre)
    rates = coordinates.rates(population.centre) * ~coordinates.fixed
    return {
        name: ParameterSummary(
            float(typical[column]),
            unit,
            next((state for state, holds in states.items() if holds[column]), "determined"),
            float(population.errors[column] * rates[column]),
            float(population.uncertainty[column] * rates[column]),
        )
        for column, (name, unit) in enumerate(model.parameters)
    }


def add_statistics(
    result: ExtractionResult,
    campaign: Campaign,
    check: Check,
    evaluator: Evaluator,
    progress: ProgressCallback | None,
) -> None:
    if len(result.devices) >= FEWEST_TO_POOL:
        from circuitopt.studies.statistics.run import estimate_statistics

        result.statistics = statistics = estimate_statistics(result.table, out=False)
        result.warnings += statistics.doubts
        if check.samples != 0:
            _add_verification(result, check.model or statistics.model, campaign, check, evaluator, progress)
    if check.model and result.verification is None and check.samples != 0:
        result.warnings.append(f"Nothing was verified: that takes {FEWEST_TO_POOL} devices, measured alike.")


def _add_verification(
    result: ExtractionResult,
    model: StatisticalModel,
    campaign: Campaign,
    check: Check,
    evaluator: Evaluator,
    progress: ProgressCallback | None,
) -> None:
    flagged = frozenset(result.outliers)
    regular = [each for each in result.devices if each.device not in flagged]
    alike = [regular[place] for place in measured_alike([each.bench for each in regular])]
    if len(alike) < FEWEST_TO_POOL:
        return
    benches, fitted = [each.bench for each in alike], np.array([each.responses for each in alike])
    typical = np.array([each.typical for each in result.parameters.values()])
    columns = verification.columns_of(model, [*result.parameters])
    count = check.samples or (_CHEAP_SAMPLES if benches[0].cheap else _DEAR_SAMPLES)
    drawn = verification.draw_devices(model, columns, typical, campaign.coordinates, count, check.seed)
    result.verification = verification.verify(benches, fitted, drawn, evaluator, check.seed, progress)
    if result.verification is None:
        result.warnings.append("Nothing was verified: too few of the drawn devices could be simulated.")
