"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import runpy
import shlex
import shutil
import tomllib
from glob import glob
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("measurements/*/README.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))


def words_of(line):
    """As a shell would give them."""
    words = shlex.split(line, comments=True)
    return [match for word in words for match in ("/" in word and sorted(glob(word))) or [word]]  # noqa: PTH207


@each_page
def test_examples_run(page, command, tmp_path):
    for folder in ("circuits", "measurements", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.out"))
    names = {}
    for language, text in blocks(page):
        if language == "toml":
            assert tomllib.loads(text)
        elif language == "python":
            (tmp_path / "example.py").write_text(text, encoding="utf-8")
            names = runpy.run_path("example.py", names, "__main__")
        for line in text.replace("\\\n", "").splitlines() if language == "sh" else ():
            if line.startswith("circuitopt "):
                run = command(*words_of(line)[1:])
                # Exit 1 is a missed spec, which `simulate` is there to find.
                assert run.code in ((0, 1) if "simulate" in line else (0,)), f"{line}\n{run.err}"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
