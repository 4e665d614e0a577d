"""From measurement files to fitted devices, their statistics, and the verification of those."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from circuitopt.datafiles.statistical_model import StatisticalModel, read_model, write_model
from circuitopt.datafiles.tables import TableSource, read_table, write_table
from circuitopt.errors import FilePath, InputError, SimulatorError, located, suggestion
from circuitopt.runs.evaluator import Evaluator
from circuitopt.runs.progress import ProgressCallback
from circuitopt.runs.session import RunSettings, open_run
from circuitopt.solvers.interface import Halt
from circuitopt.solvers.norms import Norm
from circuitopt.studies.arguments import Out, Values, output_folder, whole_number
from circuitopt.studies.extraction import grouping, verification
from circuitopt.studies.extraction.built_in import BUILT_IN
from circuitopt.studies.extraction.campaign import FEWEST_TO_POOL, Campaign, measured_alike
from circuitopt.studies.extraction.cautions import cautions
from circuitopt.studies.extraction.grouping import Entry, Skipped
from circuitopt.studies.extraction.interface import Bench, DeviceModel
from circuitopt.studies.extraction.result import DeviceFit, ExtractionResult, ParameterSummary, State

if TYPE_CHECKING:
    from distributed import Client

_SAMPLES = {True: 1000, False: 200}  # by whether simulations are cheap
_OUTPUTS = {"parameters": "parameters.csv", "model": "model.json", "verification": "verification.csv"}


def extract(
    model: FilePath,
    files: FilePath | Iterable[FilePath] = (),
    *,
    norm: str = "huber",
    manifest: TableSource | None = None,
    pattern: str | None = None,
    verify: FilePath | StatisticalModel | None = None,
    samples: int | None = None,
    set: Values | None = None,
    seed: int = 0,
    engine: str = "auto",
    jobs: int | None = None,
    scheduler: str | Client | None = None,
    timeout: float | None = None,
    out: Out = None,
    resume: bool = False,
    progress: ProgressCallback | None = None,
) -> ExtractionResult:
    """Fit `model` (`fet-small-signal`, `materka`, or a TOML file that names a netlist) to each device.

    `files` are files, folders or globs. A `manifest` or a name `pattern` groups them into devices and
    biases; otherwise a file is a device. Five devices or more also get their statistics, which are verified
    with `samples` Monte Carlo devices (0: not at all); `verify` names another statistical model to verify.
    Files go to `out`: by default `<model>.out`, and nowhere for `out=False`.
    """
    norm, seed = Norm(str(norm).lower()).kind, whole_number("--seed", seed, 0)
    samples = None if samples is None else whole_number("--samples", samples, 0)
    warnings: list[str] = []
    device_model = _open_model(model, set or {}, engine, timeout, seed, warnings)
    check = _Check.of(verify, device_model, samples, seed)
    entries, skipped, listing = _gather(device_model, files, manifest, pattern, warnings)
    benches = _read(device_model, entries, skipped, warnings)
    if not benches:
        raise _nothing_left(skipped)
    inputs = [*device_model.files, *listing, *(path for bench in benches for path in bench.files)]
    folder = output_folder(out, Path(device_model.name))
    _protect([*inputs, *check.files], folder)
    flags = {"--norm": norm, "--seed": seed, "--set": dict(set or {}), "--engine": engine}
    identity = {"the model": device_model.name, "the list of devices": _grouping_text(entries)}
    identity |= {flag: str(given) for flag, given in flags.items()}
    with open_run(RunSettings(folder, resume, jobs, scheduler, progress), "extract", identity, inputs) as run:
        run.columns = [] if benches[0].cheap else [each.name for each in device_model.parameters]
        evaluator = run.evaluator()
        campaign = Campaign(device_model, benches, evaluator, progress)
        result = _study(campaign, device_model, norm, skipped, check, evaluator, progress)
        if folder:
            _write(result, device_model, folder, [*inputs, *check.files])
    result.warnings = list(dict.fromkeys([*warnings, *cautions(result), *result.warnings, *run.warnings]))
    result.files |= run.files
    result.inputs = inputs
    asked = {"norm": norm, "pattern": pattern, "samples": samples, "set": set, "seed": seed}
    result.settings = {flag: given for flag, given in asked.items() if given is not None}
    if folder:
        result.save(folder)
    return result


@dataclass(frozen=True)
class _Check:
    """What to verify: the given statistical `model`, or else the batch's own."""

    model: StatisticalModel | None
    files: Sequence[Path]
    samples: int | None
    seed: int

    @classmethod
    def of(
        cls, given: FilePath | StatisticalModel | None, fitted: DeviceModel, samples: int | None, seed: int
    ) -> _Check:
        if given is None:
            return cls(None, [], samples, seed)
        files = [] if isinstance(given, StatisticalModel) else [Path(given)]
        model = given if isinstance(given, StatisticalModel) else read_model(given)
        with located(files[0] if files else None):
            verification.columns_of(model, [each.name for each in fitted.parameters])
        return cls(model, files, samples, seed)


def _open_model(
    model: FilePath, given: Values, engine: str, timeout: float | None, seed: int, warnings: list[str]
) -> DeviceModel:
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a built-in's name or a TOML file, not {type(model).__name__}.")
    path = Path(model)
    if built_in := BUILT_IN.get(str(model).lower().replace("_", "-")):
        if engine not in ("auto", "native"):
            raise InputError(f"{built_in.name} is built in, and runs without --engine {engine}.")
        return built_in(given)
    if path.suffix.lower() != ".toml":
        raise InputError(
            f"'{model}' is not a model. The first argument is {' or '.join(BUILT_IN)}, or a .toml file that "
            f"names a netlist.{'' if path.suffix else suggestion(str(model), BUILT_IN)}"
        )
    from circuitopt.studies.extraction.netlist_model import NetlistModel

    netlist = NetlistModel(path, given, engine, timeout, seed)
    warnings += netlist.warnings
    return netlist


def _gather(
    model: DeviceModel,
    files: FilePath | Iterable[FilePath],
    manifest: TableSource | None,
    pattern: str | None,
    warnings: list[str],
) -> tuple[list[Entry], list[Skipped], list[Path]]:
    """The files to read, those passed over, and the manifest's own."""
    given = [files] if isinstance(files, str | os.PathLike) else list(files)
    if not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("The files are given by their paths, or as folders or globs.")
    if manifest is not None and pattern is not None:
        raise InputError("Both --manifest and --pattern would group the files. Keep one.")
    if not given and manifest is None:
        raise InputError("Name the measurement files or their folder, or list them in a --manifest.")
    paths = grouping.expand(given, model.is_data)
    if manifest is not None:
        table = read_table(manifest)
        warnings += table.warnings
        return *grouping.by_manifest(paths, table), [table.path] if table.path else []
    if pattern := pattern or model.pattern:
        return *grouping.by_pattern(paths, pattern), []
    return grouping.by_stem(paths), [], []


def _read(
    model: DeviceModel, entries: Sequence[Entry], skipped: list[Skipped], warnings: list[str]
) -> list[Bench]:
    devices: dict[str, list[tuple[Entry, Any]]] = defaultdict(list)
    for entry in entries:
        try:
            part = model.read(entry, warnings)
        except InputError as error:
            if error.file is not None and Path(error.file) in model.files:
                raise
            skipped.append(Skipped.because(error, entry))
        else:
            devices[entry.device].append((entry, part))
    benches = []
    for device, read in devices.items():
        try:
            benches.append(model.bench(device, [entry.path for entry, _ in read], [part for _, part in read]))
        except InputError as error:
            skipped.append(Skipped.because(error, read[0][0]))
    return benches


def _nothing_left(skipped: Sequence[Skipped]) -> InputError:
    first, more = skipped[0], len(skipped) - 1
    others = f" No other file can be used either ({more} more)." if more else ""
    return InputError(first.cause + others, first.file, first.line)


def _grouping_text(entries: Sequence[Entry]) -> str:
    def stated(entry: Entry) -> list[str]:
        return [each if isinstance(each, str) else each.text for each in entry.conditions.values()]

    return "\n".join(repr((entry.device, entry.path.name, stated(entry))) for entry in entries) + "\n"


def _protect(inputs: Sequence[Path], folder: Path | None) -> None:
    path = folder / _OUTPUTS["parameters"] if folder else None
    if path and _is_among(path, inputs):
        raise InputError("The output would overwrite this input. Choose another folder with --out.", path)


def _is_among(path: Path, inputs: Sequence[Path]) -> bool:
    return path.exists() and any(map(path.samefile, inputs))


def _study(
    campaign: Campaign,
    model: DeviceModel,
    norm: str,
    skipped: Sequence[Skipped],
    check: _Check,
    evaluator: Evaluator,
    progress: ProgressCallback | None,
) -> ExtractionResult:
    result = None
    try:
        campaign.run(norm)
        result = _result(campaign, model, norm, skipped)
        _add_statistics(result, campaign, check, evaluator, progress)
    except Halt as halt:
        if not campaign.fits:
            raise SimulatorError(
                "The run was interrupted before any fit ended. Go on with --resume."
            ) from None
        result = result or _result(campaign, model, norm, skipped)
        result.stop = halt.stop.value
    result.replayed = evaluator.replayed
    return result


def _result(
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
        raise _nothing_left([*unfitted, *skipped])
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
    typical, rates = (
        coordinates.values(population.centre),
        coordinates.rates(population.centre) * ~coordinates.fixed,
    )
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


def _add_statistics(
    result: ExtractionResult,
    campaign: Campaign,
    check: _Check,
    evaluator: Evaluator,
    progress: ProgressCallback | None,
) -> None:
    if len(result.devices) >= FEWEST_TO_POOL:
        from circuitopt.studies.statistics.run import estimate_statistics

        result.statistics = statistics = estimate_statistics(result.table, out=False)
        # Constant columns and poor fits have been spoken of.
        result.warnings += [each for each in statistics.warnings if not each.startswith(("Held", "Ordinary"))]
        if check.samples != 0:
            _add_verification(result, check.model or statistics.model, campaign, check, evaluator, progress)
    if check.model and result.verification is None and check.samples != 0:
        result.warnings.append(f"Nothing was verified: that takes {FEWEST_TO_POOL} devices, measured alike.")


def _add_verification(
    result: ExtractionResult,
    model: StatisticalModel,
    campaign: Campaign,
    check: _Check,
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
    columns, count = (
        verification.columns_of(model, [*result.parameters]),
        check.samples or _SAMPLES[benches[0].cheap],
    )
    drawn = verification.draw_devices(model, columns, typical, campaign.coordinates, count, check.seed)
    result.verification = verification.verify(benches, fitted, drawn, evaluator, check.seed, progress)
    if result.verification is None:
        result.warnings.append("Nothing was verified: too few of the drawn devices could be simulated.")


def _write(result: ExtractionResult, model: DeviceModel, folder: Path, inputs: Sequence[Path]) -> None:
    paths = {kind: folder / name for kind, name in _OUTPUTS.items()}
    write_table(paths["parameters"], *result.rows())
    result.files["parameters"] = paths["parameters"]
    result.files |= model.write({each.device: each.parameters for each in result.devices}, folder)
    if result.statistics and not _is_among(paths["model"], inputs):
        write_model(paths["model"], result.statistics.model)
        result.files["model"] = paths["model"]
    if result.verification and not _is_among(paths["verification"], inputs):
        write_table(paths["verification"], *result.verification.rows())
        result.files["verification"] = paths["verification"]
