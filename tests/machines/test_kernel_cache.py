"""Whatever state the kernels' cache is in, it costs time and nothing else."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nirena
from nirena._kernels import caching

PACKAGE = Path(nirena.__file__).parent
PROGRAM = """
import sys
import numpy as np
from numba.core import event
from nirena._core.grouping import Grouping
{setup}
with event.install_recorder("numba:compile") as compiled:
    for dtype in sys.argv[1:]:
        means = Grouping(np.array([0, 1, 0])).reduce(np.array([[1, 5, 2]], dtype))
        assert means.tolist() == [[1.5, 5]]
print("compiled" if compiled.buffer else "loaded")
"""


def start(cache, *dtypes, setup="", cwd=None, **variables):
    words = [sys.executable, "-c", PROGRAM.format(setup=setup), *(dtypes or ["f4"])]
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    return subprocess.Popen(words, env=env, cwd=cwd, stdout=subprocess.PIPE, text=True)


def outcome(child):
    said, _ = child.communicate()
    assert child.returncode == 0
    return said.strip()


@pytest.mark.slow
def test_jobs_at_once_and_damaged_or_swapped_files(tmp_path):
    assert [outcome(job) for job in [start(tmp_path, "f4"), start(tmp_path, "f8")]]
    assert outcome(start(tmp_path, "f8", "f4")) == "loaded"

    first, second, *others = sorted(tmp_path.rglob("*.kernel"))
    second.write_bytes(first.read_bytes())
    for path in first, *others:
        path.write_bytes(b"")
    outdated = first.with_name("0123-kernel-of-another-release.kernel")
    outdated.touch()
    assert outcome(start(tmp_path, "f8", "f4")) == "compiled" and not outdated.exists()
    assert outcome(start(tmp_path, "f8", "f4")) == "loaded"

    other_processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert outcome(start(tmp_path, **other_processor)) == "compiled"
    assert outcome(start(tmp_path)) == "loaded"


def test_a_full_disk_stops_nothing(tmp_path):
    full = "def refuse(*args): raise OSError(28, 'No space left')"
    setup = f"import pathlib\n{full}\npathlib.Path.write_bytes = refuse"
    assert outcome(start(tmp_path, setup=setup)) == "compiled"
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


@pytest.mark.slow
def test_an_installation_that_cannot_be_written_to_uses_its_kernels(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "nirena", ignore=shutil.ignore_patterns("__pycache__"))
    assert outcome(start("", cwd=tmp_path)) == "compiled"
    setup = "from nirena._kernels import caching\ncaching.writable_folder = lambda: None"
    assert outcome(start("", setup=setup, cwd=tmp_path)) == "loaded"


def test_a_change_to_any_kernel_makes_a_new_edition():
    watched = {path for pattern in caching._SOURCES for path in PACKAGE.glob(pattern)}
    decorator = re.compile(rb"^@(kernel|helper|intrinsic|partial\(kernel)", re.MULTILINE)
    with_kernels = {path for path in PACKAGE.rglob("*.py") if decorator.search(path.read_bytes())}
    assert len(with_kernels) > 10 and with_kernels <= watched


@pytest.mark.slow
def test_after_compile_no_command_on_real_data_compiles(data, tmp_path):
    def stderr_of(line):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        words = [sys.executable, "-m", "nirena", *line.split()]
        done = subprocess.run(words, env=env, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stderr

    stderr_of("compile")
    before = set((tmp_path / "cache").rglob("*"))
    shutil.copy(data / "bold/bold.nii.gz", tmp_path)
    (tmp_path / "runs.csv").write_text("subject,bold\n1,bold.nii.gz")
    for line in [
        "atlas bold.nii.gz -o a.nii.gz",
        "parcellate bold.nii.gz -o p.nii.gz --smoothing-fwhm 6 --high-pass 0.01 --t-r 2",
        "adapt a.nii.gz bold.nii.gz -o own.nii.gz",
        "evaluate a.nii.gz bold.nii.gz",
        "study runs.csv out --atlas a.nii.gz",
        "ica bold.nii.gz -o ica.nii.gz --n-components 5",
    ]:
        assert "compiling" not in stderr_of(line), line
    assert set((tmp_path / "cache").rglob("*")) == before
