import subprocess
import sys

import pytest

from tests.support.commands import python
from tools import reference
from tools.benchmarks.harness import markdown_table, measure_command


def test_the_declaration_reference_matches_the_models():
    written = reference.PAGE.read_text(encoding="utf-8")
    assert written == reference.reference(), "run tools/write_reference"


def test_every_key_is_described():
    assert not [row for row in reference.reference().split("\n") if row.endswith("|  |")]


@pytest.mark.parametrize(("in_ci", "status"), [("true", 1), ("", 0)])
def test_a_skipped_test_fails_in_ci(tmp_path, in_ci, status):
    source = "import pytest\n@pytest.fixture\ndef data(): pytest.skip('x')\ndef test_a(data): ..."
    (tmp_path / "test_a.py").write_text(source)
    assert python("-m", "pytest", "-p", "tools.no_skips", cwd=tmp_path, CI=in_ci).status == status


def test_peak_memory_counts_workers():
    worker = "import time; held = b'x' * 200_000_000; time.sleep(1); print('done')"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {worker!r}])"
    measured = measure_command(sys.executable, "-c", parent)
    assert 200e6 < measured.peak_bytes < 300e6
    assert measured.result.strip() == "done"


def test_tables_are_markdown():
    table = markdown_table(["a", "b"], [[12345, 0.12345], ["x|y", 1234.5]])
    assert table.split("\n")[2:] == ["| 12,345 | 0.123 |", "| x\\|y | 1,234 |"]


def test_tools_run_works_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FARFIELD_PYTHON", sys.executable)
    script = reference.PAGE.parents[2] / "tools" / "run"
    done = subprocess.run([script, "validate", "a b.toml"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 1
    assert b"a b.toml: cannot be read" in done.stdout
