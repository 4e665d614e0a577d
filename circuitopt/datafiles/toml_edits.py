"""Change a user's TOML file and keep the rest of it: comments, layout, line ends and encoding."""

from __future__ import annotations

from collections.abc import Callable, MutableMapping
from pathlib import Path
from typing import Any

from circuitopt.textfiles import read_text


def edited_toml(source: Path, edit: Callable[[MutableMapping[str, Any]], None]) -> bytes:
    """The content of a valid file after `edit` has changed its document in place."""
    import tomlkit

    original = read_text(source)
    line_end = next((each for each in ("\r\n", "\r") if each in original.text), "\n")
    text = original.text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    document = tomlkit.parse(text)
    edit(document)
    text = tomlkit.dumps(document).replace("\n", line_end)
    try:
        return original.encode(text)
    except UnicodeEncodeError:
        return text.encode()
