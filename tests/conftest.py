import os

# Small matrices only lose by threads, and the suite already runs a process per core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import json  # noqa: E402
from pathlib import Path  # noqa: E402
from types import SimpleNamespace  # noqa: E402

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def work_in_scratch_folder(tmp_path, monkeypatch):
    """Default output folders land in the working folder, which must never be the checkout."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def circuits():
    return ROOT / "circuits"


@pytest.fixture(scope="session")
def measurements():
    return ROOT / "measurements"


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("CIRCUITOPT_CORPUS")
    if not folder:
        pytest.skip("CIRCUITOPT_CORPUS does not name the folder of public files")
    return (ROOT / folder).resolve()


@pytest.fixture
def write(tmp_path):
    """Make a file in the test's folder and return its path."""

    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def command(capfd):
    """Run the program in this process. The result has `code`, `out`, `err` and, with --json, `json`."""
    from circuitopt.cli.app import run

    def refuse_constant(name):
        raise AssertionError(f"{name} is not strict JSON")

    def run_command(*arguments):
        capfd.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        parsed = json.loads(out, parse_constant=refuse_constant) if "--json" in arguments else None
        return SimpleNamespace(code=code, out=out, err=err, json=parsed)

    return run_command
