"""Other ways to spell a unit in a header: in words, in Cyrillic, or garbled by a legacy code page."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

_WORDS = {
    "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "kilo": "k", "mega": "meg",
    "giga": "G", "volts?": "V", "amp(?:ere)?s?": "A", "farads?": "F", "henr(?:ys?|ies)": "H",
    "hertz": "Hz", "seconds?": "s", "watts?": "W", "siemens": "S", "degrees?": "deg", "percent": "%",
}  # fmt: skip
_CYRILLIC = {
    "мк": "u", "Ом": "Ω", "См": "S", "Гц": "Hz", "Гн": "H", "Вт": "W", "дБ": "dB", "В": "V", "А": "A",
    "Ф": "F", "с": "s", "п": "p", "н": "n", "м": "m", "к": "k", "М": "M", "Г": "G",
}  # fmt: skip
_CODE_PAGES = ("utf-8", "cp437", "cp1253", "cp1251", "mac_roman", "shift_jis", "gbk", "big5", "euc_kr")


def other_spellings(unit: str) -> Iterator[str]:
    """What it may stand for. Text that is not UTF-8 was read as Western, which garbles other µs and Ωs."""
    for text in (unit, *_decoded_otherwise(unit)):
        for word, symbol in _WORDS.items():
            text = re.sub(word, symbol, text, flags=re.IGNORECASE)
        for letters, symbol in _CYRILLIC.items():
            text = text.replace(letters, symbol)
        yield text


def _decoded_otherwise(text: str) -> Iterator[str]:
    for western in () if text.isascii() else ("cp1252", "latin-1"):
        for page in _CODE_PAGES:
            with suppress(UnicodeError):
                yield text.encode(western).decode(page)
