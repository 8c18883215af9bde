"""The quick ways give the numbers of the plain ones, and the command starts and stops well."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import cifti_run, smooth_noise, values
from nilearn import image
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._spaces import open_sources

NIRENA = Path(sys.executable).with_name("nirena")


def random_run(rng):
    affine = nib.affines.from_matvec(
        np.diag(rng.uniform(1.5, 4, 3) * rng.choice([-1, 1], 3)), rng.normal(0, 9, 3)
    )
    return nib.Nifti1Image(
        smooth_noise(rng.integers(2, 40, 3), 3) + rng.choice([0, 50]).astype("f4"), affine
    )


@pytest.mark.parametrize("seed", range(10))
def test_smoothing_is_nilearns(seed):
    run, fwhm = random_run(rng := np.random.default_rng(seed)), [6, [3, None, 12], 40][seed % 3]
    box = tuple((int(rng.integers(n // 2)), n) for n in run.shape[:3])
    found = open_sources(run, None)[0].space.smooth(values(run), fwhm, box)
    inside = tuple(slice(*span) for span in box)
    assert_allclose(found[inside], values(image.smooth_img(run, fwhm))[inside], atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_resampling_is_nilearns(seed):
    run = random_run(rng := np.random.default_rng(seed))
    target = np.diag(rng.uniform(1, 5, 3)) if seed % 2 else run.affine @ np.diag([2, 0.5, 1.5, 1])
    if seed == 1:
        target[0, 1] = 0.4  # oblique
    volumes = [values(image.resample_img(volume, target)) for volume in image.iter_img(run)]
    space = open_sources(run, None)[0].space
    found = space.regrid(target, None).interpolate(values(run), space)
    assert_allclose(found, np.stack(volumes, axis=-1), atol=1e-4)


def test_cifti_headers_are_read_as_nibabel_reads_them(data):
    names = "cifti/ones.dscalar.nii", "cifti/*.dtseries.nii", "cerebellum/sub-02*"
    for img in [cifti_run(), *(next(data.glob(name)) for name in names)]:
        (source,), header = (
            open_sources(img, None),
            (nib.load(img) if isinstance(img, Path) else img).header,
        )
        assert source.space.models.axis == header.get_axis(1)
        maps = header.get_axis(0)
        assert source.n_volumes == len(maps)
        if source.space.timing:
            assert_array_equal(source.space.timing[:2], [maps.start, maps.step])


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("moment", ["importing", "compiling"])
def test_ctrl_c_ends_quietly(run_file, tmp_path, moment):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cold"), "PYTHONPROFILEIMPORTTIME": "1"}
    words = [NIRENA, "parcellate", run_file, "-o", tmp_path / "p.nii"]
    with subprocess.Popen(words, env=env, stderr=subprocess.PIPE, text=True) as child:
        assert any({"importing": "numpy"}.get(moment, moment) in line for line in child.stderr)
        time.sleep(0.1)
        child.send_signal(signal.SIGINT)
        said = [line for line in child.stderr if not line.startswith("import time")]
    assert [line.split(".")[0] for line in said] == ["nirena: interrupted"]
    assert child.returncode == 130 and not list(tmp_path.glob("*p.*"))


def in_a_new_process(code, folder):
    subprocess.run([sys.executable, "-c", textwrap.dedent(code)], cwd=folder, check=True)


@pytest.mark.slow
def test_cached_kernels_load_without_the_compiler_which_still_works(tmp_path):
    program = """
        import sys, numba, numpy as np
        from nirena._kernels import caching
        from nirena._core.grouping import Grouping

        assert Grouping(np.array([0, 1, 0])).reduce(np.eye(3)).tolist()[0] == [0.5, 0]
        is_quick = numba.version_info.short <= caching._LAST_TRIED_NUMBA
        assert not ({cached} and is_quick and "numba.np.arraymath" in sys.modules)
        assert numba.njit(lambda values: np.median(values))(np.arange(5.0)) == 2
    """
    for cached in False, True:
        in_a_new_process(program.format(cached=cached), tmp_path)


def test_a_blas_that_is_imported_late_is_held_to_one_thread_too(tmp_path):
    program = """
        import os, sys
        os.environ["OPENBLAS_NUM_THREADS"] = "2"
        import numpy
        from threadpoolctl import threadpool_info
        from nirena._kernels.blas import single_blas_thread

        def counts():
            return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

        before = counts()
        with single_blas_thread():
            assert "scipy.linalg" not in sys.modules
            import scipy.linalg
            with single_blas_thread():
                assert counts() == {1}
            assert counts() == {1}
        assert counts() == before
    """
    in_a_new_process(program, tmp_path)


@pytest.mark.parametrize("dtype", ["f4", "f8", ">f4", "i2", "u1"])
@pytest.mark.parametrize(
    "stored",
    [
        np.ascontiguousarray,
        lambda series: np.ascontiguousarray(series[::-1])[::-1],
        lambda series: np.repeat(series, 2, axis=3)[..., ::2],
        lambda series: np.ascontiguousarray(series.swapaxes(1, 3)).swapaxes(1, 3),
    ],
)
def test_any_array_in_memory_gives_its_parcel_means(dtype, stored):
    rng = np.random.default_rng(0)
    series = rng.integers(1, 200, (20, 19, 18, 11)).astype(dtype)
    labels = rng.integers(5, size=series.shape[:3], dtype="i2")
    atlas = Parcellation.load(nib.Nifti1Image(labels, np.eye(4)))
    found = atlas.transform(nib.Nifti1Image(stored(series), np.eye(4), dtype="f4"))
    expected = [series[labels == label].mean(axis=0, dtype=float) for label in range(1, 5)]
    assert_allclose(found.T, expected, rtol=1e-6)
