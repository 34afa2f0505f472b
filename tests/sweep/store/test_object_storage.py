"""Stores at a URL, on a real S3 server and a real web server, both on loopback."""

import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from counting import counting_sweep
from s3fs import S3FileSystem
from support import assert_same, require, snapshot, started, wait_for

import sweep
from sweep.store.upkeep.pack import pack

KEY, SECRET = "dummy-key", "dummy-secret"
pytestmark = pytest.mark.slow


def has_server():
    words = ["rclone", "serve", "s3", "--help"]
    return shutil.which("rclone") and "--auth-key" in subprocess.run(words, capture_output=True, text=True).stdout


def address_of(server):
    return wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", server.log()), 60, server.log)[0]


@pytest.fixture(scope="module")
def served(tmp_path_factory, client):
    """A fit whose second week inherits from its first, in a bucket as a folder and as a packed file."""
    require(has_server(), "needs rclone 1.65 or later, for `rclone serve s3`")
    folder, objects = tmp_path_factory.mktemp("local"), tmp_path_factory.mktemp("objects")
    for until in (9, 11):
        tables = {"target": {"until": until}, "repeats": 2, "reuse": True, "metrics": {"score": "counts.py:worst"}}
        sweep.run(counting_sweep(folder, ["counts.py:Heir", "random"], 40, **tables), client=client, progress=False)
    pack(folder / "fit.zarr", folder / "fit.zarr.zip")
    shutil.copytree(folder, objects / "bucket")
    serve = ["--config", os.devnull, "--addr", "127.0.0.1:0", "--dir-cache-time", "0s", str(objects)]
    with (
        started(["rclone", "serve", "s3", "--auth-key", f"{KEY},{SECRET}", *serve]) as s3,
        started(["rclone", "serve", "http", *serve]) as web,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name in [name for name in os.environ if re.match(r"AWS_|FSSPEC_|\w+_proxy$", name, re.IGNORECASE)]:
            patch.delenv(name)
        settings = {"ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": SECRET, "ENDPOINT_URL": address_of(s3)}
        settings |= {"EC2_METADATA_DISABLED": "true", "CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}
        for name, value in (settings | {"DEFAULT_REGION": "us-east-1"}).items():
            patch.setenv(f"AWS_{name}", value)
        roots = {"s3": "s3://bucket", "http": f"{address_of(web)}/bucket"}
        yield SimpleNamespace(local=folder / "fit.zarr", objects=objects, roots=roots)
        S3FileSystem.clear_instance_cache()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["s3/fit.zarr", "s3/fit.zarr.zip", "http/fit.zarr/", "http/fit.zarr.zip"])
def url(request, served):
    kind, _, name = request.param.partition("/")
    return f"{served.roots[kind]}/{name}"


def test_readers_give_what_they_give_for_the_folder(served, url, cli):
    assert_same(sweep.open(url), served.local)
    assert_same(sweep.open(url, problem="fit@1"), sweep.open(served.local, problem="fit@1"))
    assert sweep.export(sweep.open(url), 300).equals(sweep.export(served.local, 300))
    for name, *more in (
        ["status"],
        ["verify"],
        ["metrics", "--format", "csv"],
        ["replay", "--file", served.local.with_suffix(".toml"), "--count", 4],
    ):
        result = cli(name, url, *more)
        assert result.status == 0 and result.out == cli(name, served.local, *more).out, result.err


def test_pages_go_to_the_working_folder_and_nothing_to_the_bucket(served, cli, tmp_path):
    before, url = set(served.objects.rglob("*")), "s3://bucket/fit.zarr"
    file = "--file", served.local.with_suffix(".toml")
    for words in (["report"], ["calibrate", "--draws", 50], ["forecast", "--steps", 2, "--best", 5, *file], ["pack"]):
        result = cli(words[0], url, *words[1:])
        assert result.status == 0, result.err
    assert set(os.listdir(tmp_path)) == {"fit.html", "fit-calibration.html", "fit-posterior.nc", "fit.zarr.zip"}
    assert cli("merge", url, f"{url}.zip", "-o", "both.zarr").status == 0
    assert_same("both.zarr", "fit.zarr.zip")
    assert set(served.objects.rglob("*")) == before


def test_writing_is_refused(served, cli, tmp_path):
    before, url = snapshot(served.objects), "s3://bucket/fit.zarr"
    for words in (
        ["drop", url, "--method", "random", "--yes"],
        ["merge", served.local, served.local, "-o", "s3://bucket/new.zarr"],
        ["pack", served.local, "-o", "s3://bucket/new.zip"],
        ["run", served.local.with_suffix(".toml"), "--store", url],
    ):
        result = cli(*words)
        assert result.status == 2 and "s3://bucket/" in result.err and "Writing stays on a file system" in result.err
    assert snapshot(served.objects) == before and not os.listdir(tmp_path)


def test_damage_is_found_and_a_replaced_file_is_read_afresh(served, cli):
    shutil.copytree(served.local, served.objects / "bucket/hurt.zarr")
    (served.objects / "bucket/hurt.zarr/problem-2/trajectory/c.0.0.0").unlink()
    result = cli("verify", "s3://bucket/hurt.zarr")
    assert result.status == 1 and "c.0.0.0 is missing" in result.out and "nothing was marked" in result.err
    packed = served.local.with_name("fit.zarr.zip").read_bytes()
    for content, status in ((packed, 0), (packed[:-100], 2)):
        (served.objects / "bucket/hurt.zip").write_bytes(content)
        assert cli("status", "s3://bucket/hurt.zip").status == status


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("s3://bucket/absent.zarr", "not a trajsweep store"),
        ("s3://absent/fit.zarr", "not a trajsweep store"),
        ("nonsense://x/fit.zarr", "Protocol not known"),
    ],
)
def test_what_is_not_there_is_named(served, cli, address, message):
    result = cli("status", address)
    assert result.status == 2 and result.err.startswith(f"error: {address}: ") and message in result.err


def test_a_wrong_key_is_not_taken_for_an_empty_store(served, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("AWS_SECRET_ACCESS_KEY", "another-dummy")
        S3FileSystem.clear_instance_cache()
        result = cli("status", "s3://bucket/fit.zarr")
    S3FileSystem.clear_instance_cache()
    assert result.status == 2 and "cannot read" in result.err


def test_a_missing_package_names_its_extra(served, cli, monkeypatch):
    monkeypatch.setattr("sweep.errors.find_spec", lambda name: None)
    assert "needs the package s3fs (the extra `s3`)" in cli("status", "s3://bucket/fit.zarr").err
