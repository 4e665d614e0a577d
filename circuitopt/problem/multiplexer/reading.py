"""From the [multiplexer] table to the model. A channel takes each key from its own table, else from there."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from circuitopt.errors import InputError, with_place
from circuitopt.models.multiplexer import layout, start
from circuitopt.models.multiplexer.layout import CENTER, JUNCTION, KEYS, N1, N2, SPACING, UNLOADED_Q, WIDTH
from circuitopt.models.multiplexer.model import Multiplexer, below_cutoff
from circuitopt.problem.definition import Variable
from circuitopt.problem.document import Origin, known_keys, table
from circuitopt.problem.space import Space
from circuitopt.units import engineering, parse_quantity

CHANNEL_KEYS = (*KEYS, "order", "couplings")
MOST_CHANNELS = 500
HIGHEST_ORDER = 40

_EXAMPLES = {"center": '"12.1GHz"', "bandwidth": '"39MHz"', "guide_width": '"0.75in"'}
_IDEAL = {UNLOADED_Q: math.inf, JUNCTION: 0.0}
_INCHES = ("in", "inch", "mil")
_LONGEST_LIKELY_WAVELENGTHS = 10


class _Given(NamedTuple):
    value: Any
    origin: Origin


class _Coupling(NamedTuple):
    key: str
    value: float
    origin: Origin


Keys = Mapping[str, _Given]
Couplings = dict[tuple[int, int], _Coupling]


def read_multiplexer(given: object, origin: Origin) -> Multiplexer:
    shared = _keys(given, (*CHANNEL_KEYS, "channels"), origin, "[multiplexer]")
    rows = shared["channels"].value if "channels" in shared else None
    if not isinstance(rows, list | tuple) or not 1 <= len(rows) <= MOST_CHANNELS:
        example = 'channels = [{ center = "12.14GHz" }, { center = "12.10GHz" }]'
        raise (origin / "channels").error(f"List from 1 to {MOST_CHANNELS} channels, like {example}.")
    warnings: list[str] = []
    origins = [origin / "channels" / index for index in range(len(rows))]
    owns = [_keys(row, CHANNEL_KEYS, origins[k], f"channel {k + 1}") for k, row in enumerate(rows)]
    filters = [_filter(f"ch{k + 1}", own, shared, origins[k], warnings) for k, own in enumerate(owns)]
    orders = np.array([order for order, _ in filters])
    stated = np.zeros((len(rows), layout.slot_count(orders.max())))
    present = np.zeros(stated.shape, bool)
    for k, (order, couplings) in enumerate(filters):
        stated[k, : len(KEYS)] = _numbers(k, {**shared, **owns[k]}, origins[k])
        main_line = {} if _couples(couplings) else {(i, i + 1): math.nan for i in range(1, order)}
        values = {(i, i): 0.0 for i in range(1, order + 1)} | main_line
        for pair, value in (values | {pair: each.value for pair, each in couplings.items()}).items():
            stated[k, layout.coupling_slot(*pair)], present[k, layout.coupling_slot(*pair)] = value, True
    first = {**shared, **owns[0]}
    in_inches = str(first.get("spacing", first["guide_width"]).value).strip().lower().endswith(_INCHES)
    model = Multiplexer(stated, orders, present, stated, origin.file, "in" if in_inches else "mm")
    for k, own in enumerate(owns):
        warnings += _checked_guide(model, k, {**shared, **own})
    return replace(model, table=_started(stated, orders), warnings=list(dict.fromkeys(warnings)))


def refuse_impossible_ranges(variables: Sequence[Variable], space: Space, model: Multiplexer) -> None:
    lows = space.named(space.low)
    for variable in reversed(variables):
        with variable.origin.locating(f"variable {variable.name}, min"):
            model.with_values({name: lows[name] for name in model.find(variable.name)})


def _keys(given: object, valid: tuple[str, ...], origin: Origin, what: str) -> dict[str, _Given]:
    return {key: _Given(value, origin / key) for key, value in known_keys(given, valid, origin, what).items()}


def _numbers(channel: int, keys: Keys, origin: Origin) -> list[float]:
    numbers = []
    for slot, key in enumerate(KEYS):
        name = f"ch{channel + 1}.{key}"
        if key in keys:
            with keys[key].origin.locating(name):
                numbers.append(_number(slot, keys[key].value))
        elif key in _EXAMPLES:
            raise origin.error(f"{name} is missing. Give it like {key} = {_EXAMPLES[key]}.")
        else:
            numbers.append(_IDEAL.get(slot, math.nan))
    return numbers


def _number(slot: int, given: object) -> float:
    if slot == UNLOADED_Q and str(given).strip().lower() in ("inf", "infinite", "infinity"):
        return math.inf
    value = parse_quantity(given)
    if fault := layout.fault(slot, value):
        raise InputError(f"It is {given}, and {fault}.")
    return value


def _filter(name: str, own: Keys, shared: Keys, origin: Origin, warnings: list[str]) -> tuple[int, Couplings]:
    """A channel's couplings replace the shared ones if they are a whole filter, and else amend them."""
    inherited, couplings = _couplings(shared), _couplings(own)
    order, shared_order = _order(own), _order(shared) or _highest(inherited)
    resonators = set(range(1, (order or _highest(couplings)) + 1))
    is_whole = _couples(couplings) and _reached(couplings) >= resonators
    if is_whole and not order and _highest(couplings) == 2 < shared_order:
        is_whole = False
        doubt = f"{name}'s m1_2 amends the shared couplings. For a filter of two resonators, add order = 2."
        warnings.append(with_place(doubt, origin.file, origin.line))
    if not is_whole and order in (None, shared_order):
        couplings, order = inherited | couplings, order or shared_order or None
    if not (_order(own) or _order(shared)):
        _refuse_stray_last(name, couplings)
    order = order or _highest(couplings)
    if not order:
        example = "order = 6, or couplings = { m1_2 = 0.9, m2_3 = 0.7, m3_4 = 0.9 }"
        raise origin.error(f"{name} has no filter. Give it {example}.")
    _check_filter(name, order, couplings)
    return order, couplings


def _order(keys: Keys) -> int | None:
    if "order" not in keys:
        return None
    order, origin = keys["order"]
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise origin.error(f"'order' is the number of resonators, from 1 to {HIGHEST_ORDER}, not {order!r}.")
    return int(order)


def _couplings(keys: Keys) -> Couplings:
    given, origin = keys.get("couplings", _Given({}, Origin()))
    couplings: Couplings = {}
    for key, value in table(given, origin, "'couplings'").items():
        pair = layout.resonators_of(str(key))
        with (origin / key).locating(f"coupling {key}"):
            if pair is None:
                raise InputError("Name a coupling by its two resonators, like m1_2.")
            if pair[0] < 1 or pair[1] > HIGHEST_ORDER:
                raise InputError(f"It is outside the filter. Resonators count from 1, up to {HIGHEST_ORDER}.")
            if pair in couplings:
                raise InputError(f"It is the same as {couplings[pair].key}. Remove one.")
            couplings[pair] = _Coupling(key, parse_quantity(value), origin / key)
    return couplings


def _highest(couplings: Couplings) -> int:
    return max((second for _, second in couplings), default=0)


def _couples(couplings: Couplings) -> bool:
    return any(first != second for first, second in couplings)


def _reached(couplings: Couplings) -> set[int]:
    """The resonators that are coupled to the first, however indirectly."""
    reached = {1}
    while more := {each for pair in couplings if reached.intersection(pair) for each in pair} - reached:
        reached |= more
    return reached


def _refuse_stray_last(name: str, couplings: Couplings) -> None:
    """With no order stated, a slip such as m3_7 for m3_6 would add a resonator and move the port to it."""
    last = _highest(couplings)
    partners = [first for first, second in couplings if first < second == last]
    if len(partners) == 1 and partners[0] < last - 2 and last - 1 in _reached(couplings):
        stray = couplings[partners[0], last]
        raise stray.origin.error(
            f"{name}.{stray.key} is a coupling outside the filter. Its resonators are 1 to {last - 1}. "
            f"Correct the coupling, or add order = {last} if a resonator {last} is meant to feed the port."
        )


def _check_filter(name: str, order: int, couplings: Couplings) -> None:
    reached = _reached(couplings) if _couples(couplings) else set(range(1, order + 1))
    size = next(number for number in range(order + 1) if number + 1 not in reached or number == order)
    outside = [
        each for pair, each in sorted(couplings.items(), key=lambda item: -item[0][1]) if pair[1] > size
    ]
    if outside:
        why = f"nothing couples resonator {size + 1} to them" if size < order else "that is its order"
        raise outside[0].origin.error(
            f"{name}.{outside[0].key} is a coupling outside the filter. Its resonators are 1 to {size}: "
            f"{why}. Correct or remove the coupling."
        )
    if size < order:
        raise next(iter(couplings.values())).origin.error(
            f"{name} has order {order}, but nothing couples resonator {size + 1}. Add m{size}_{size + 1}."
        )


def _checked_guide(model: Multiplexer, channel: int, keys: Keys) -> list[str]:
    """Refuses a channel below cutoff, and doubts lengths that look like inches without their unit."""
    center, width, spacing = model.table[channel, [CENTER, WIDTH, SPACING]]
    if center <= model.cutoff:
        raise keys["center"].origin.error(f"ch{channel + 1}.center: {below_cutoff(center, model.cutoff)}")
    doubts = {}
    if center > 2 * layout.cutoff(width):
        size = engineering(width, "m")
        doubts["guide_width"] = f"A guide {size} wide carries higher modes too, which the model leaves out."
    if spacing * layout.phase_constant(center, width) > 2 * math.pi * _LONGEST_LIKELY_WAVELENGTHS:
        doubts["spacing"] = f"ch{channel + 1}.spacing is {engineering(spacing, 'm')}, many wavelengths."
    hint = ' A length without a unit is in metres: write "0.75in" or "19.05mm".'
    return [
        with_place(doubt + hint * (not isinstance(given, str)), origin.file, origin.line)
        for key, doubt in doubts.items()
        for given, origin in [keys[key]]
    ]


def _started(stated: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """With a start of our own for every value that is not stated."""
    guessed = np.zeros(stated.shape)
    for row, order in zip(guessed, orders.tolist(), strict=True):
        main_line = [layout.coupling_slot(number, number + 1) for number in range(1, order)]
        row[[N1, N2]], row[main_line] = start.chebyshev(order)
    unplaced = np.flatnonzero(np.isnan(stated[:, SPACING])).tolist()
    filled = np.where(np.isnan(stated), guessed.round(4), stated)
    return start.aligned(filled, orders, dict.fromkeys(unplaced, (0.0, math.inf)))
