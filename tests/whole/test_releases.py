"""Programs, files and pickles of each release, made by its own code from git history."""

import io
import os
import pickle
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import released_program as program
from helpers import unavailable
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module", params=["15cf6ee", "d38fce2", "005d643"])
def release(request, tmp_path_factory):
    folder, root = tmp_path_factory.mktemp("release"), Path(__file__).parents[2]
    if not shutil.which("git"):
        unavailable("git is not installed")
    git = subprocess.run(["git", "-C", root, "archive", request.param], capture_output=True)
    if git.returncode:
        unavailable(f"commit {request.param} is not in this checkout's history")
    with tarfile.open(fileobj=io.BytesIO(git.stdout)) as archive:
        archive.extractall(folder / "code", filter="data")
    env = os.environ | {"PYTHONPATH": str(folder / "code")}
    subprocess.run([sys.executable, "-Wignore", program.__file__], cwd=folder, env=env, check=True)
    assert (folder / "origin").read_text().startswith(str(folder))
    return folder


@pytest.fixture(scope="module")
def models():
    return program.fit_all()


@pytest.mark.slow
def test_old_pickles_and_files_work_and_old_calls_give_the_same(release, models):
    for name, expected in np.load(release / "results.npz").items():
        old = pickle.loads((release / f"{name}.pickle").read_bytes())
        same = [old, pickle.loads(pickle.dumps(old))]
        if name == "ica":  # the first release's maps had an offset
            assert np.diag(np.corrcoef(old.components_, models[name].components_), 3).min() > 0.999
            same.append(type(old).load(old.save(release / "ica")[0]))
        else:
            same.append(models[name])
        if name in program.SAVED:
            same.append(Parcellation.load(release / name))
            assert same[-1].lut_.equals(old.lut_) and "Methods" in str(old.generate_report())
            assert_array_equal(models[name].labels_, old.labels_)
        for model in same:
            assert_allclose(program.use(name, model), expected, 1e-3, 1e-3, err_msg=name)


@pytest.mark.slow
def test_arguments_keep_their_defaults_and_places(release):
    assert (
        pickle.loads((release / "signatures").read_bytes()).items() <= program.signatures().items()
    )


def test_a_pickle_names_nothing_private_and_a_later_one_is_refused(models):
    for model in models.values():
        assert not re.findall(rb"nirena[\w.]*\._\w+", pickle.dumps(model))
    with pytest.raises(ValueError, match="Upgrade nirena"):
        Parcellation().__setstate__(models["growing"].__getstate__() | {"_nirena_version": 99})


def test_the_command_line_needs_neither_scikit_learn_nor_nilearn(run_file, tmp_path):
    code = (
        "import sys; from nirena._cli import main; "
        f"assert not main(['parcellate', {str(run_file)!r}, '-o', 'p.nii']); "
        f"assert not main(['extract', 'p.nii', {str(run_file)!r}, '-o', 's.tsv']); "
        "assert not {'sklearn', 'nilearn', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
