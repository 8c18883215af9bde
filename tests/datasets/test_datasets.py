"""The real client code, against local folders and servers on loopback."""

import gzip
import io
import json
import logging
import multiprocessing
import os
import shutil
import socket
import tarfile
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import miniatures
import numpy as np
import pytest
import requests
from helpers import module
from nilearn.glm.first_level import FirstLevelModel
from numpy.testing import assert_array_equal

from nirena import datasets
from nirena.datasets import _download, _http, _places
from nirena.datasets._places import manifest

pytestmark = pytest.mark.filterwarnings("ignore:HCP subject")
KEYS = "AKIATESTKEY123456789", "secret-that-must-not-leak"
NUMBERS = [1, 2, 3, 4, 5, 6, 7, 9, 10]


@pytest.fixture(autouse=True)
def no_keys_and_no_pauses(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith(("AWS_", "HCP_", "NILEARN_")):
            monkeypatch.delenv(name)
    for name in "AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE":
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setattr(_download, "FIRST_PAUSE", 0)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.seen.append((self.path, self.headers["Range"]))
        status, headers, body = server.answer(self)
        self.send_response(status)
        for key, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(key, value)
        self.end_headers()
        self.wfile.write(body[: server.cut])

    def log_message(self, *args):
        pass


@pytest.fixture
def server():
    """Serves ``files`` with ranges, and hangs up after ``cut`` bytes of every reply."""

    def answer(request):
        body = web.files.get(request.path) or web.files.get(request.path.split("?")[0])
        if body is None:
            return 404, {}, b""
        if request.headers["Range"] and web.ranges:
            start = int(request.headers["Range"][6:-1])
            return (
                206,
                {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"},
                body[start:],
            )
        return 200, {}, body

    web = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    vars(web).update(
        files={}, seen=[], cut=None, ranges=True, answer=answer, handle_error=lambda *a: None
    )
    web.url = f"http://127.0.0.1:{web.server_port}"
    threading.Thread(target=web.serve_forever, args=[0.01], daemon=True).start()
    yield web
    web.shutdown()
    web.server_close()


@pytest.fixture(scope="module")
def s3(hcp_tree):
    moto = module("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    url = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    client = module("boto3").Session(*KEYS, region_name="us-east-1").client("s3", endpoint_url=url)
    client.create_bucket(Bucket="hcp-openaccess")
    objects = {
        f"HCP_1200/{p.relative_to(hcp_tree)}": p.read_bytes()
        for p in hcp_tree.rglob("*")
        if p.is_file()
    }
    # Subjects with no fMRI, enough for two pages, and a name that points upwards.
    objects |= {f"HCP_1200/{200000 + i}/T1w/notes.txt": b"" for i in range(1001)}
    objects["HCP_1200/..x/MNINonLinear/a"] = b""
    last = "MNINonLinear/Results/rfMRI_REST1_LR/rfMRI_REST1_LR_hp2000_clean.nii.gz"
    objects[f"HCP_1200/996782/{last}"] = objects[f"HCP_1200/100206/{last}"]
    for key, body in objects.items():
        client.put_object(Bucket="hcp-openaccess", Key=key, Body=body, ACL="public-read")
    yield url
    moto.stop()


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_local_tree_is_only_read_and_its_gaps_are_reported(hcp_tree):
    before = snapshot(hcp_tree.parent)
    with pytest.warns(
        UserWarning, match="100408: rfMRI_REST1_LR short: 40 of 1200.*REST2_RL missing"
    ):
        rest = datasets.fetch_hcp_rest(3, data_dir=hcp_tree)
    assert rest.subjects == ["100206"] * 4 + ["100307"] * 4 + ["100408"] * 2
    assert rest.func[4].endswith("REST1_LR_hp2000_clean_rclean_tclean.nii.gz")
    assert rest.confounds[0].shape == (40, 12) and (rest.report["problem"] == "missing").sum() == 2
    dense = datasets.fetch_hcp_rest(subjects=100206, cifti=True, data_dir=hcp_tree.parent)
    assert (dense.runs, dense.n_volumes) == (["REST1_LR"], [30])
    assert snapshot(hcp_tree.parent) == before


def test_damage_and_empty_subjects_are_reported(hcp_tree, tmp_path):
    root = shutil.copytree(hcp_tree, tmp_path / "tree")
    (root / "100100/T1w").mkdir(parents=True)
    results = root / "100206/MNINonLinear/Results"
    (results / "tfMRI_MOTOR_LR/tfMRI_MOTOR_LR.nii.gz").write_bytes(b"")
    np.savetxt(results / "tfMRI_MOTOR_RL/Movement_Regressors.txt", np.ones((100, 12)))
    with pytest.warns(UserWarning, match="HCP subject"):
        task = datasets.fetch_hcp_task(1, tasks="MOTOR", data_dir=root)
    assert task.runs == ["MOTOR_RL"] and list(task.report["subject"]) == [
        "100100",
        "100206",
        "100206",
    ]
    assert task.report["problem"][2] == "has motion for 100 of 284 volumes"


def test_task_runs_go_into_nilearns_glm(hcp_tree):
    task = datasets.fetch_hcp_task(2, tasks="MOTOR", data_dir=hcp_tree)
    assert task.report.empty and task.events[3].iloc[1].to_dict() == {
        "onset": 23.5,
        "duration": 12,
        "modulation": 1,
        "trial_type": "lf",
    }
    model = FirstLevelModel(task.t_r, mask_img=task.masks[3], noise_model="ols").fit(
        task.func[3], task.events[3], task.confounds[3]
    )
    assert {*miniatures.MOTOR, "rot_z"} <= set(model.design_matrices_[0])


def test_contrasts_follow_their_cope_numbers(hcp_tree):
    found = datasets.fetch_hcp_contrasts(None, contrasts=["T", "LH"], data_dir=hcp_tree)
    assert (found.contrasts[:2], found.tasks[0], len(found.maps)) == (["T", "LH"], "MOTOR", 8)
    assert "cope6.feat" in found.maps[0] and "cope3.feat" in found.maps[1]
    tasks = _places.manifest("hcp")["tasks"].values()
    assert (sum(len(t["contrasts"]) for t in tasks), sum(t["base"] for t in tasks)) == (86, 23)


def test_s3_pages_downloads_and_then_needs_no_network(
    s3, hcp_tree, tmp_path, monkeypatch, capsys, caplog
):
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path))
    caplog.set_level(logging.DEBUG)
    rest = datasets.fetch_hcp_rest(subjects=[100307, 996782], runs="REST1_LR", keys=KEYS, url=s3)
    assert capsys.readouterr().err.startswith("Downloading 4 files, ")
    assert (
        Path(rest.func[0]).read_bytes()
        == (hcp_tree / Path(rest.func[0]).relative_to(tmp_path / "hcp/HCP_1200")).read_bytes()
    )
    assert not any(key in caplog.text for key in KEYS)
    assert (
        datasets.fetch_hcp_rest(
            subjects=[100307, 996782], runs="REST1_LR", url="http://127.0.0.1:1"
        ).func
        == rest.func
    )

    (tmp_path / "AWS_SHARED_CREDENTIALS_FILE").write_text(
        "[hcp]\naws_access_key_id=a\naws_secret_access_key=b\n"
    )
    assert len(datasets.fetch_hcp_contrasts(2, tasks="MOTOR", url=s3).maps) == 10
    subjects = json.loads((tmp_path / "hcp/HCP_1200/.nirena.json").read_text())["subjects"]
    assert (len(subjects), subjects[-1]) == (1006, "996782")
    assert not any(
        key.encode() in p.read_bytes()
        for p in (tmp_path / "hcp").rglob("*")
        if p.is_file()
        for key in KEYS
    )


def test_s3_resumes_after_cut_connections(s3, server, hcp_tree, tmp_path):
    def relay(request):
        reply = requests.get(
            s3 + request.path, headers={k: v for k, v in request.headers.items() if k != "Host"}
        )
        return reply.status_code, {}, reply.content

    server.answer, server.cut = relay, 150_000
    path = Path(
        datasets.fetch_hcp_task(
            subjects=100206, tasks="MOTOR", keys=KEYS, url=server.url, data_dir=tmp_path
        ).func[0]
    )
    assert (
        path.read_bytes() == (hcp_tree / path.relative_to(tmp_path / "hcp/HCP_1200")).read_bytes()
    )
    assert any(span for _, span in server.seen) and not list(tmp_path.rglob("*.part"))


@pytest.mark.parametrize(
    ("status", "code", "message"),
    [
        (403, "InvalidAccessKeyId", "rejected the HCP key"),
        (403, "SignatureDoesNotMatch", "rejected the HCP secret"),
        (403, "AccessDenied", "Accept the Open Access terms"),
        (403, "RequestTimeTooSkewed", "clock"),
        (404, "NoSuchKey", "missing from the HCP bucket"),
        (503, "SlowDown", "5 times over"),
    ],
)
def test_each_refusal_has_its_message_without_the_keys(server, tmp_path, status, code, message):
    module("boto3")
    server.answer = lambda _: (
        status,
        {},
        f"<Error><Code>{code}</Code><Message>{KEYS[0]}</Message></Error>".encode(),
    )
    with pytest.raises(OSError, match=message) as caught:
        datasets.fetch_hcp_rest(keys=KEYS, url=server.url, data_dir=tmp_path)
    assert KEYS[0] not in "".join(traceback.format_exception(caught.value))


def test_no_keys_and_no_network(tmp_path):
    module("boto3")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        where = {"data_dir": tmp_path, "url": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        with pytest.raises(PermissionError, match="no HCP keys"):
            datasets.fetch_hcp_rest(**where)
        with pytest.raises(ConnectionError, match="Check the network"):
            datasets.fetch_hcp_rest(keys=KEYS, **where)
        with pytest.raises(ConnectionError, match="Check the network"):
            datasets.fetch_oasis(**where)
        with pytest.raises(ValueError, match="six-digit"):
            datasets.fetch_hcp_rest(subjects="../x", **where)


def test_neurovault(server, tmp_path):
    images = [
        {
            "id": i,
            "name": f"{100000 + i // 2}_x",
            "file": f"{server.url}/up/../{i}.nii.gz",
            "task": "SOCIAL",
            "contrast_definition": ["TOM", "RANDOM"][i % 2],
        }
        for i in range(1200)
    ]
    for offset in 0, 1000:
        page = json.dumps({"count": 1200, "results": images[offset : offset + 1000]})
        server.files[f"/api/collections/4337/images/?format=json&limit=1000&offset={offset}"] = (
            page.encode()
        )
    server.files |= {"/1198.nii.gz": b"tom", "/1199.nii.gz": b"random"}
    found = datasets.fetch_hcp_contrasts(
        subjects=100599, tasks="SOCIAL", source="neurovault", url=server.url, data_dir=tmp_path
    )
    assert (
        [Path(path).read_text().upper() for path in found.maps]
        == found.contrasts
        == ["RANDOM", "TOM"]
    )
    with pytest.raises(FileNotFoundError, match="not on the server"):
        datasets.fetch_hcp_contrasts(source="neurovault", url=server.url, data_dir=tmp_path)


@pytest.fixture
def nitrc(server, tmp_path):
    source, packed = miniatures.oasis(tmp_path / "source", NUMBERS), io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        tar.add(source, ".")
        tar.add(source / "data_usage_agreement.txt", "../../escaped.txt")
        tar.addfile(tarfile.TarInfo("padding"))
    server.files = {f"/{path.name}": path.read_bytes() for path in source.glob("*.*")}
    server.files["/archive_dartel.tgz"] = packed.getvalue()
    return server


def ages(folder, url):
    return datasets.fetch_oasis(9, data_dir=folder, url=url, verbose=0).age.tolist()


def test_oasis_is_aligned_and_stays_in_its_folder(nitrc, tmp_path):
    oasis = datasets.fetch_oasis(9, data_dir=tmp_path / "data", url=nitrc.url)
    assert_array_equal(oasis.age, np.add(NUMBERS, 20))
    assert (oasis.sex[-1], oasis.ext_vars["id"][8]) == ("F", "OAS1_0010_MR1")
    assert "mwrc1OAS1_0010" in oasis.gray_matter_maps[-1] and not list(tmp_path.rglob("escaped*"))
    with pytest.raises(FileNotFoundError, match="has no OAS1_0011"):
        datasets.fetch_oasis(10, data_dir=tmp_path / "data", url=nitrc.url)


def test_a_cut_download_shows_nothing_then_resumes(nitrc, tmp_path, monkeypatch):
    monkeypatch.setattr("nirena.datasets._http.CHUNK", 1000)
    nitrc.cut, nitrc.ranges = 9000, False
    with pytest.raises(ConnectionError, match="what was downloaded is kept"):
        ages(tmp_path / "data", nitrc.url)
    assert not list((tmp_path / "data/oasis1").glob("[!.]*"))
    nitrc.ranges, nitrc.seen = True, []
    assert ages(tmp_path / "data", nitrc.url)[-1] == 30
    assert [span for _, span in nitrc.seen if span][:2] == ["bytes=9000-", "bytes=18000-"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_two_processes_download_once(nitrc, tmp_path):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        first, second = pool.starmap_async(ages, [(tmp_path / "data", nitrc.url)] * 2, 1).get(60)
    assert (
        first == second and [path for path, _ in nitrc.seen].count("/archive_dartel.tgz") == 2
    )  # size, body


def test_oasis_without_dartel_is_not_off_by_one(server, tmp_path):
    numbers = sorted(set(range(1, 457)) - {390, *_places.manifest("oasis")["never_existed"]})
    miniatures.oasis(tmp_path / "oasis1", numbers, "mwc")
    oasis = datasets.fetch_oasis(dartel_version=False, data_dir=tmp_path, url=server.url)
    assert len(oasis.age) == 414 and not server.seen
    assert all(
        "mwc1" in g and "mwc2" in w
        for g, w in zip(oasis.gray_matter_maps, oasis.white_matter_maps, strict=True)
    )


def test_yale_from_a_folder_or_a_zip(tmp_path):
    folder = miniatures.yale(tmp_path)
    faces = datasets.load_yale_faces(folder)
    assert_array_equal(faces.target, np.repeat([1, 2, 15], 8))
    assert (
        faces.images[0].astype("u1").tobytes()
        == (folder / "yaleB01/yaleB01_P00A-020E+00.pgm").read_bytes()[-576:]
    )
    assert_array_equal(
        datasets.load_yale_faces(shutil.make_archive(tmp_path / "y", "zip", folder)).data,
        faces.data,
    )


def test_smooth_volumes_have_the_papers_width_and_noise():
    signals, noisy = datasets.make_smooth_volumes(40, random_state=0)
    assert 10 * np.log10(signals.var() / (noisy - signals).var()) == pytest.approx(2.06, abs=0.05)
    cubes = signals.reshape(40, 50, 50, 50)
    assert np.mean(cubes * np.roll(cubes, 8, axis=1)) == pytest.approx(
        0.25, abs=0.04
    )  # 2 ** -2 at one FWHM


@pytest.mark.parametrize("kind", ["text/html", "application/octet-stream"])
def test_a_maintenance_page_is_not_cached(nitrc, tmp_path, kind):
    usual, page = nitrc.answer, b"<!DOCTYPE html>\n<html>Back soon</html>"
    nitrc.answer = lambda r: (200, {"Content-Type": kind}, page) if "csv" in r.path else usual(r)
    with pytest.raises(ConnectionError, match="web page"):
        ages(tmp_path / "data", nitrc.url)
    nitrc.answer = usual
    assert ages(tmp_path / "data", nitrc.url)[-1] == 30


def test_retry_after_is_obeyed_up_to_a_limit(nitrc, tmp_path, monkeypatch):
    usual, asked, slept = nitrc.answer, ["12", "4000"], []
    monkeypatch.setattr(_download.time, "sleep", slept.append)
    nitrc.answer = lambda r: (429, {"Retry-After": asked.pop()}, b"") if asked else usual(r)
    with pytest.raises(ConnectionError, match="waits up to 120 s"):
        ages(tmp_path / "data", nitrc.url)
    assert ages(tmp_path / "data", nitrc.url)[-1] == 30 and 12 in slept


@pytest.mark.parametrize("encode", [bytes, gzip.compress])
def test_a_gz_labelled_as_gzip_encoded_stays_packed(server, tmp_path, encode):
    packed = gzip.compress(b"voxels" * 99)
    server.answer = lambda _: (200, {"Content-Encoding": "gzip"}, encode(packed))
    _download.download({tmp_path / "a.nii.gz": _http.remote_file(f"{server.url}/a.nii.gz")}, 0)
    assert (tmp_path / "a.nii.gz").read_bytes() == packed


def test_keys_are_used_despite_a_stale_profile(s3, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "long-gone")
    found = datasets.fetch_hcp_task(1, tasks="MOTOR", keys=KEYS, url=s3, data_dir=tmp_path)
    assert Path(found.func[0]).is_file()


def test_every_path_of_the_hcp_manifest_is_in_a_real_listing(data):
    with gzip.open(data / "listings/hcp_100307.txt.gz", "rt") as file:
        listed = {line.strip().removeprefix("MNINonLinear/Results/") for line in file}
    hcp = manifest("hcp")
    paths = hcp["paths"]
    assert paths["results"] == "MNINonLinear/Results"

    def filled(kind, **fields):
        patterns = paths[kind]["volume"] + paths[kind]["cifti"]
        return [each.format(align=a, **fields) for each in patterns for a in ("", "_MSMAll")]

    runs = {f"rfMRI_{name}": (["rest", "rest_cleaned"], []) for name in hcp["rest"]["runs"]}
    produced = set()
    for task, design in hcp["tasks"].items():
        runs |= {f"tfMRI_{task}_{way}": (["task"], design["conditions"]) for way in ("LR", "RL")}
        *copes, one_more = range(1, len(design["contrasts"]) + 2)
        for cope in copes:
            produced |= {f"tfMRI_{task}/{p}" for p in filled("contrast", task=task, cope=cope)}
        beyond = filled("contrast", task=task, cope=one_more)
        assert listed.isdisjoint(f"tfMRI_{task}/{name}" for name in beyond)
    for run, (kinds, conditions) in runs.items():
        names = [name for kind in kinds for name in filled(kind, run=run)]
        names += [paths["events"].format(condition=condition) for condition in conditions]
        produced |= {f"{run}/{name}" for name in [*names, paths["mask"], paths["motion"]]}

    assert produced - listed == {path for path in produced if "_rclean_tclean" in path}
    assert len(produced & listed) == 408


def test_yale_from_a_tar(tmp_path):
    folder = miniatures.yale(tmp_path)
    archive = shutil.make_archive(tmp_path / "faces", "xztar", folder)
    assert np.array_equal(*(datasets.load_yale_faces(path).data for path in (archive, folder)))
