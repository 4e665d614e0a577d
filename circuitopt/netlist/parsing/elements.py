"""Element cards: passives, semiconductors, switches, lines and code models here, sources next door."""

from __future__ import annotations

import re
from collections.abc import Callable

from circuitopt.errors import InputError
from circuitopt.expressions.numbers import parse_spice_number
from circuitopt.expressions.tree import Reading
from circuitopt.netlist.cards import Field, Token, shown, ungrouped
from circuitopt.netlist.circuit import Behaviour, Element
from circuitopt.netlist.files import Dialect
from circuitopt.netlist.parsing.controlled import behavioural_source, controlled_source
from circuitopt.netlist.parsing.line import Line
from circuitopt.netlist.parsing.sources import independent_source
from circuitopt.netlist.vocabulary import MODEL_KINDS

_VALUE_KEYS = {
    "R": ("r", "resistance"),
    "C": ("c", "cap", "capacitance", "q"),
    "L": ("l", "inductance", "flux"),
}
# The fewest and the most nodes. The further ones are substrates and thermal nodes.
_PIN_COUNTS = {
    "D": (2, 3), "Q": (3, 5), "J": (3, 3), "Z": (3, 3), "M": (3, 7), "S": (4, 4), "W": (3, 3),
    "O": (4, 4), "U": (3, 3), "Y": (4, 4), "P": (4, 18),
}  # fmt: skip
_MOST_WINDINGS = 200
_FLAGS = frozenset({"on", "off", "thermal", "tnodeout", "noiseless"})
_CONNECTION = re.compile(r"[\[\]()~]|%\w+|[^\s\[\]()~,%]+")
_BARE_KEYS = ("tc", "tc1", "tc2", "ic", "temp", "dtemp", "scale")
_RATING = re.compile(r"[\d./]+(?:%|k?v|m?w)|ohms?|ω")
_WITH_RATING = re.compile(r"([\d.]+[a-zµμ]+\d*)/[\d.]+(?:%|k?V|m?W)", re.IGNORECASE)
# KiCad writes a symbol that has no simulation model as `U1 __U1`.
_PLACEHOLDER = re.compile(r"\S+\s+__\S+")
_SPECIAL_PINS = 8
_SPECIAL_NOISE = ("en", "enk", "in", "ink", "incm", "incmk")
_PROBABLY_MEGA = re.compile(r"[\d.]+M(?:(?i:ohms?)|Ω|Ω|\d*)")


def parse_element(line: Line) -> Element:
    parser = _PARSERS.get(line.kind)
    if _PLACEHOLDER.fullmatch(line.card.text):
        raise InputError("KiCad has no simulation model for it. Give it one, or exclude it from simulation.")
    if parser is None:
        raise InputError(
            f"'{shown(line.card.text)}' is not a SPICE element that can be simulated. "
            "If it is a comment, start it with '*'."
        )
    return parser(line)


def _passive(line: Line) -> Element:
    words, settings = line.split(formulas=(line.kind.lower(), "q", "flux"))
    nodes, words = line.nodes(words, 2, "a value")
    words, settings = _without_extras(line, words, settings)
    flags = tuple(word.text.lower() for word in words if word.text.lower() == "noiseless")
    words = [word for word in words if word.text.lower() not in flags]
    keyed = [each for each in settings if each.key in _VALUE_KEYS[line.kind]]
    line.take([each for each in settings if each not in keyed])
    model = _passive_model(line, words, has_value=bool(keyed))
    given = [word for word in words if word is not model] + [each.token for each in keyed]
    if len(given) > 1 or not (given or model):
        raise line.misshapen("2 nodes and a value")
    element = line.element(nodes)._replace(
        model=model and line.models.use(model.text, line.scope, line.card), words=flags
    )
    return _with_value(line, element, given[0], keyed[0].key if keyed else "") if given else element


def _without_extras(line: Line, words: list[Token], settings: list[Field]) -> tuple[list[Token], list[Field]]:
    """After the value may come ratings, as in `100n 50V`, and settings without their `=`."""
    kept, rest = words[:1], iter(words[1:])
    for word in rest:
        text = word.text.lower()
        if text in _BARE_KEYS and word is not words[-1] and not line.models.has(text, line.scope):
            settings = [*settings, Field("tc1" if text == "tc" else text, next(rest))]
        elif _RATING.fullmatch(text) and parse_spice_number(kept[-1].text) is not None:
            line.note(f"'{word.text}' describes the part, and is not simulated.", "part notes")
        else:
            kept.append(word)
    return kept, settings


def _passive_model(line: Line, words: list[Token], has_value: bool) -> Token | None:
    if len(words) == 1 and not has_value and line.scope.knows(words[0].text.lower()):
        return None
    defined = [word for word in words if line.models.has(word.text, line.scope)]
    if defined or len(words) + has_value != 2:
        return defined[0] if defined else None
    unknown = [word for word in words if word.text[0].isalpha() and not line.scope.knows(word.text.lower())]
    # One letter is a stray unit or a third node, rather than the name of a model.
    return unknown[0] if len(unknown) == 1 and len(unknown[0].text) > 1 else None


def _with_value(line: Line, element: Element, token: Token, key: str) -> Element:
    if rated := _WITH_RATING.fullmatch(token.text):
        line.note(
            f"'{token.text}' is read as {rated[1]}, with a rating that is not simulated.", "rated value"
        )
        token = Token(rated[1], token.start)
    # LTspice calls a capacitor's own voltage x, and an inductor's own current.
    state = {"q": Reading("v", element.nodes), "flux": Reading("i", (element.name.lower(),))}.get(key)
    if state or parse_spice_number(token.text) is None:
        formula = line.scope.formula(token.text, line.card, {"x": state} if state else {})
        if state or line.scope.is_behavioural(formula):
            return element._replace(behaviour=Behaviour(key if state else line.kind.lower(), formula))
    origin = line.scope.space.origins.get(line.scope.prefix + token.text.strip("{}' ").lower())
    written = origin.token.text if origin and origin.token else token.text
    if line.kind == "R" and _PROBABLY_MEGA.fullmatch(written):
        line.note(f"SPICE reads {written} as milliohms. For megohms write 'meg'.", f"mega {line.name}")
    return element._replace(value=line.value(token, "value"))


def _coupling(line: Line) -> Element:
    words, settings = line.split()
    words += [token for key, token in settings if key in ("k", "coefficient")]
    if len(words) < 3 or len(settings) > 1 or (settings and settings[0].key not in ("k", "coefficient")):
        raise line.misshapen("two or more inductors and a coupling")
    if parse_spice_number(words[-2].text) is not None:
        raise InputError("A magnetic core model cannot be simulated. Remove it for a linear coupling.")
    if len(words) > _MOST_WINDINGS + 1:
        raise InputError(f"It is over the limit of {_MOST_WINDINGS} inductors on one line.")
    inductors = tuple(line.scope.prefix + word.text.lower() for word in words[:-1])
    return line.element((), line.value(words[-1], "value"))._replace(controls=inductors)


def _transmission_line(line: Line) -> Element:
    words, settings = line.split()
    nodes, rest = line.nodes(words, 4, "z0= with td= or f=")
    line.take(settings)
    if rest or "z0" not in line.parameters or line.parameters.keys().isdisjoint(("td", "f")):
        raise line.misshapen("4 nodes and z0= with td= or f=")
    return line.element(nodes)


def _device(line: Line) -> Element:
    fewest, most = _PIN_COUNTS[line.kind]
    words, settings = line.split()
    words = _without_polarity(line, ungrouped(words), fewest)
    place = _model_place(line, words, fewest)
    if not fewest <= place <= most:
        count = f"{fewest} nodes" if line.kind != "M" else "4 nodes"
        raise line.misshapen(f"{'2 nodes, a source' if line.kind == 'W' else count} and a model")
    rest = words[place + 1 :]
    areas = [word for word in rest if word.text.lower() not in _FLAGS]
    if len(areas) > (line.kind in "DQJZ"):
        raise InputError(f"'{shown(areas[-1].text)}' is not understood after the model. Write name=value.")
    if areas:
        line.parameters["area"] = line.value(areas[0], "area")
    line.take(settings)
    names = [word.text for word in words[:place]]
    controls = (line.scope.prefix + names.pop().lower(),) if line.kind == "W" else ()
    if line.kind == "Q":
        # PSpice puts a named substrate node in brackets.
        names[3:] = [name[1:-1] if name[0] + name[-1] == "[]" else name for name in names[3:]]
    return line.element(tuple(line.scope.node(name) for name in names))._replace(
        model=line.models.use(words[place].text, line.scope, line.card),
        controls=controls,
        words=tuple(word.text.lower() for word in rest if word not in areas),
    )


def _without_polarity(line: Line, words: list[Token], fewest: int) -> list[Token]:
    """QSPICE repeats the model's kind after its name: `Q1 c b e 2N3904 NPN`."""
    if len(words) < fewest + 2 or words[-1].text.lower() not in MODEL_KINDS[line.kind]:
        return words
    is_repeated = line.models.has(words[-2].text, line.scope) or not line.models.has(
        words[-1].text, line.scope
    )
    return words[:-1] if is_repeated and line.dialect is Dialect.LTSPICE else words


def _model_place(line: Line, words: list[Token], fewest: int) -> int:
    """The last word that names a model or, if none does, the last that could."""
    places = range(len(words) - 1, -1, -1)
    for place in places:
        if line.models.has(words[place].text, line.scope) and (place >= fewest or place == len(words) - 1):
            return place
    for place in places:
        text = words[place].text
        is_area = place > fewest and re.fullmatch(r"[\d.]+|[{'].*", text, re.DOTALL)
        if not is_area and text.lower() not in _FLAGS:
            return place
    return -1


def _code_model(line: Line) -> Element:
    *connections, model = _CONNECTION.findall(line.card.text, len(line.name)) or [""]
    may_be_special = line.dialect is Dialect.LTSPICE or "=" in line.card.text
    if may_be_special and not line.models.has(model, line.scope):
        return _special_function(line)
    if not connections:
        raise line.misshapen("its connections and a model")
    words, nodes, controls = [], [], []
    port_type, in_vector = "", False
    for word in (each.lower() for each in connections):
        if word[0] == "%":
            port_type = word
        elif word in ("[", "]"):
            in_vector = word == "["
        elif word not in ("(", ")", "~", "null") and port_type == "%vnam":
            controls.append(word := line.scope.prefix + word)
        elif word not in ("(", ")", "~", "null"):
            nodes.append(word := line.scope.node(word))
        if word[0] != "%" and word != "(" and not in_vector:
            port_type = ""
        words.append(word)
    return line.element(tuple(nodes))._replace(
        model=line.models.use(model, line.scope, line.card), controls=tuple(controls), words=tuple(words)
    )


def _special_function(line: Line) -> Element:
    """LTspice's `A` device has no model. Its `words` are the function and its flags."""
    words, settings = line.split(formulas=_SPECIAL_NOISE)
    nodes, rest = line.nodes(words, _SPECIAL_PINS, "the name of one of LTspice's special functions")
    if not rest:
        raise line.misshapen("8 nodes and the name of one of LTspice's special functions")
    if any(key in _SPECIAL_NOISE and parse_spice_number(token.text) != 0 for key, token in settings):
        line.note("the noise of LTspice's OTA is not simulated.")
    line.take([each for each in settings if each.key not in (*_SPECIAL_NOISE, "tripdt", "tripdv")])
    flags = (word.text.lower() for word in rest if word.text.lower() != "noiseless")
    return line.element(nodes)._replace(words=(rest[0].text.lower(), *list(flags)[1:]))


_PARSERS: dict[str, Callable[[Line], Element]] = {
    **dict.fromkeys("RCL", _passive),
    **dict.fromkeys("VI", independent_source),
    **dict.fromkeys("EFGH", controlled_source),
    **dict.fromkeys(_PIN_COUNTS, _device),
    "A": _code_model,
    "B": behavioural_source,
    "K": _coupling,
    "T": _transmission_line,
}
