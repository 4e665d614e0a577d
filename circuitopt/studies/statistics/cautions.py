"""The reasons not to take an estimate at face value."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from circuitopt.studies.statistics.batch import Batch
from circuitopt.studies.statistics.parameters import Fit
from circuitopt.studies.wording import listed

_ENOUGH_DEVICES = 20
_MANY_FLAGGED = 0.25
_NOT_NORMAL = 0.01  # the chance of saying so of any parameter in a normal table
_TESTED_VALUES = 500  # with more, departures too small to matter are significant
_POOR_FIT = 3.0


def about_table(batch: Batch, fits: Sequence[Fit], regular: np.ndarray) -> Iterator[str]:
    if constant := [fit.scale.parameter.name for fit in fits if fit.normal.std == 0]:
        yield f"Held fixed in the model, having no spread: {listed(constant)}."
    if gaps := [f"{f.scale.parameter.name} ({n})" for f in fits if (n := len(regular) - f.statistics.count)]:
        yield f"Blank cells in {listed(gaps)}: each estimate uses the devices that have a value."
    yield from _about_fit_errors(batch, regular)


def about_estimates(fits: Sequence[Fit], regular: np.ndarray) -> Iterator[str]:
    varying = [fit for fit in fits if fit.normal.std > 0]
    yield from _about_batch(regular, len(varying))
    for fit in fits:
        yield from _about_threshold(fit)
    yield from _about_shapes(varying, regular)


def _about_batch(regular: np.ndarray, varying: int) -> Iterator[str]:
    count, flagged = int(regular.sum()), int((~regular).sum())
    if count < _ENOUGH_DEVICES:
        yield (
            f"Too few devices: with {count}, each spread is uncertain by about "
            f"{1 / math.sqrt(2 * (count - 1)):.0%}, and broken ones can go unnoticed. "
            f"Measure {_ENOUGH_DEVICES} or more."
        )
    if varying > 1 and count < 2 * varying:
        yield (
            f"Too few devices for the correlations: {count} for {varying} parameters. Many will be chance, "
            "and a device that is odd only in combination can go unnoticed."
        )
    if flagged > _MANY_FLAGGED * len(regular):
        yield (
            f"{flagged} of {len(regular)} devices are flagged. The table may mix two populations, such as "
            "two wafers or sizes: look at the run charts, and estimate each alone."
        )


def _about_threshold(fit: Fit) -> Iterator[str]:
    statistics = fit.statistics
    if statistics.estimator != "huber" or not statistics.knee:
        return
    too_small = 2 * statistics.small_errors < statistics.count
    if too_small or statistics.threshold > 100 * statistics.knee:
        effect = "leaves most devices outside it" if too_small else "is so large that it clips nothing"
        yield (
            f"The threshold of {fit.scale.parameter.name}, {statistics.threshold:.3g}, {effect}. "
            f"The knee is at {statistics.knee:.3g}: check the unit."
        )


def _about_shapes(fits: Sequence[Fit], regular: np.ndarray) -> Iterator[str]:
    level = _NOT_NORMAL / max(len(fits), 1)
    skewed, other = [], []
    for fit in fits:
        values, name = fit.scale.values, fit.scale.parameter.name
        fails = _normality(values[regular]) < level
        # The flagged devices may be broken ones, or just the long tail.
        if not fit.statistics.log_normal and any(_is_skewed(v, level) for v in (values[regular], values)):
            skewed.append(name)
        elif fails:
            other.append(name)
    if skewed:
        flags = " ".join(f"--log-normal {name}" for name in skewed)
        yield f"Not normal, but close to log-normal: {listed(skewed)}. Try {flags}."
    if other:
        yield (
            f"Not normal, even without the flagged devices: {listed(other)}. The model keeps the mean and "
            "spread, but not the shape: see the histograms before trusting its tails."
        )


def _is_skewed(values: np.ndarray, level: float) -> bool:
    """Whether the values are not normal, and their logarithms are."""
    known = values[np.isfinite(values)]
    if not (np.all(known > 0) or np.all(known < 0)):
        return False
    return _normality(known) < level and _normality(np.log(np.abs(known))) > _NOT_NORMAL


def _normality(values: np.ndarray) -> float:
    """The Shapiro–Wilk p-value; 1 where the values are too few to tell, or all equal."""
    from scipy.stats import shapiro

    known = values[np.isfinite(values)]
    known = known[:: 1 + len(known) // (_TESTED_VALUES + 1)]
    if len(known) < 8 or np.ptp(known) == 0:
        return 1.0
    return float(shapiro((known - np.median(known)) / np.ptp(known)).pvalue)


def _about_fit_errors(batch: Batch, regular: np.ndarray) -> Iterator[str]:
    errors = batch.fit_errors
    if errors is None or not np.isfinite(errors).any():
        return
    poor = np.flatnonzero(regular & (errors > _POOR_FIT * np.nanmedian(errors)))
    if len(poor):
        yield (
            f"Ordinary parameters, but an rms_error over {_POOR_FIT:g} times the median: "
            f"{listed([batch.labels[device] for device in poor])}. They are kept; check their fits."
        )
