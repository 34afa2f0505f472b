import contextlib
import errno
import fcntl
import itertools
import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from killing import crashes_at_rename
from support import DATA, SMALL, assert_same, make_plan, sir_sweep, snapshot, values

import sweep
from sweep.driver.opening import opened
from sweep.driver.request import Request
from sweep.plan.runs import Evaluations
from sweep.runner.search import Search
from sweep.runner.simulation import Simulator
from sweep.store.format.chunks import decompress
from sweep.store.format.layout import derived_files
from sweep.store.format.ledger import JOURNAL, LOCK, MANIFESTS, read_ledger
from sweep.store.format.lock import Busy, locked
from sweep.store.writer import Update

GRID = f'method = ["random", "fCRN"]\nbudget = 20\n{SMALL}'


@pytest.fixture
def file(tmp_path):
    return sir_sweep(tmp_path, GRID, top="repeats = 2\nparallel = 'runs'")  # One journal line for each run.


@pytest.fixture
def store(file, run):
    run(file)
    return file.with_suffix(".zarr")


def assert_plain_xarray_agrees(source, store):
    ours = values(store)
    for consolidated in (None, False):
        plain = xr.open_zarr(source, consolidated=consolidated).sortby("run")
        for name in set(ours.variables) - {"exhausted"}:
            np.testing.assert_array_equal(plain[name], ours[name], err_msg=name)


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_plain_xarray_reads_it_after_it_has_grown(tmp_path, store, run):
    """Consolidated metadata must not go stale, and a longer name must not be cut."""
    assert_plain_xarray_agrees(store, store)
    shutil.copy(DATA / "toy/walker.py", tmp_path / "a_method_with_a_long_name.py")
    method = "a_method_with_a_long_name.py:Walker"
    run(
        sir_sweep(
            tmp_path, f'method = ["random", "fCRN", "{method}"]\nbudget = 150\nsteps = 9\n{SMALL}', top="repeats = 2"
        )
    )
    assert_plain_xarray_agrees(store, store)
    plain = xr.open_zarr(store)
    assert method in plain.method.values and plain.format_version == 3 and "steps = 9" in plain.sweep_file
    assert json.loads((store / "zarr.json").read_text())["zarr_format"] == 3


@pytest.mark.parametrize("name", ["old", "dated"])
def test_the_metadata_is_what_the_zarr_library_writes(name):
    """The stores of format 1 were laid out by the library itself."""
    ledger = read_ledger(DATA / f"format-1/{name}.zarr.zip")
    for key, ours in derived_files(ledger).items():
        theirs = ledger.files.read(key)
        if key.endswith("zarr.json"):
            assert json.loads(ours.replace(b'"format_version": 3', b'"format_version": 1')) == json.loads(theirs), key
        else:
            assert decompress(ours) == decompress(theirs), key


def test_a_run_is_five_files_and_shares_none(store):
    for row in range(4):
        assert len([path for path in store.glob(f"*/c.{row}.*") if path.parent.name != "target"]) == 5
    assert not list(store.glob("*/*/"))


def test_a_missing_chunk_never_reads_as_zeros(tmp_path, run, cli):
    file, store = sir_sweep(tmp_path, GRID, model="infected = 0"), tmp_path / "study.zarr"
    assert (run(file).trajectory == 0).all()
    (store / "trajectory/c.0.0.0").unlink()
    plain = xr.open_zarr(store).trajectory.values
    assert np.isnan(plain[0]).all() and (plain[1] == 0).all()
    with pytest.raises(sweep.InputError, match="chunk trajectory/c.0.0.0 is missing"):
        sweep.open(store).trajectory.compute()
    assert cli("metrics", store).status == 2
    assert (run(file).trajectory == 0).all()


def flip(path, place=0.5):
    content = bytearray(path.read_bytes())
    content[int(place * len(content))] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "flipped": (lambda store: flip(store / "trajectory/c.1.0.0"), 1),
    "emptied": (lambda store: (store / "seed/c.2.0").write_bytes(b""), 1),
    "deleted": (lambda store: (store / "parameters/c.0.0.0").unlink(), 1),
    "another run's": (lambda store: shutil.copy(store / "discrepancy/c.0.0", store / "discrepancy/c.3.0"), 1),
    "whole array": (lambda store: shutil.rmtree(store / "seed"), 4),
    "journal line": (lambda store: flip(store / JOURNAL, 0.1), 1),
    "journal": (lambda store: (store / JOURNAL).unlink(), 4),
    "coordinate": (lambda store: flip(store / "method/c.0"), 0),
    "target": (lambda store: (store / "target/c.0").unlink(), 0),
    "metadata": (lambda store: (store / "zarr.json").write_text("{"), 0),
    "manifest": (lambda store: flip(store / MANIFESTS[0]), 0),
}


@pytest.mark.parametrize("kind", DAMAGE)
@pytest.mark.slow
def test_verify_finds_damage_and_run_mends_it(file, store, cli, cli_run, kind):
    damage, redone = DAMAGE[kind]
    before = values(store)
    assert cli("verify", store).status == 0
    damage(store)
    result = cli("verify", store)
    assert result.status == 1 and len(result.out.splitlines()) > 1
    assert f"{redone} to do" in cli_run(file).err
    assert cli("verify", store).status == 0
    assert_same(store, before)
    assert_plain_xarray_agrees(store, store)


def test_a_damaged_run_is_not_continued(file, store, run):
    flip(store / "unit_parameters/c.2.0.0")
    file.write_text(file.read_text().replace("budget = 20", "budget = 30"))
    assert_same(run(file), run(file, store.parent / "clean.zarr"))


@contextlib.contextmanager
def _opened(plan, store):
    with opened([plan], store, Request()) as ((placement,), (writer,)):
        yield placement.problem, writer


@pytest.mark.slow
def test_a_crash_at_any_write_loses_no_record_and_shows_no_part(tmp_path, monkeypatch):
    """Make a store, checkpoint, finish, then raise the budget, and stop that at each rename and sync in turn."""
    plans = [
        make_plan(sir_sweep(tmp_path, f'method = "random"\nbudget = {n}', top=f"repeats = {n // 10}")) for n in (10, 20)
    ]
    with _opened(plans[1], tmp_path / "scratch.zarr") as (study, _):
        whole = {
            run.id: Evaluations.join(list(Search(study, run, tmp_path).evaluations(Simulator(study, run, tmp_path))))
            for run in plans[1].runs
        }
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def history(store, committed, first=0):
        for plan in plans[first:]:
            with _opened(plan, store) as (_, writer):
                for run, share in itertools.product(plan.runs, (0.7, 1)):
                    if (count := int(share * run.budget)) > writer.ledger.record(run).stored:
                        writer.commit([Update(run, whole[run.id][:count])])
                        committed[run.id] = count

    history(tmp_path / "clean.zarr", {})
    for fatal in itertools.count():
        store, committed = tmp_path / f"{fatal}.zarr", {}
        if not crashes_at_rename(fatal, history, store, committed):
            break
        if fatal:
            records = read_ledger(store).records
            assert all(records[run].stored >= count for run, count in committed.items())
            shown = values(store)
            assert set(shown.discrepancy.count("evaluation").values) <= {10, 20}
        history(store, {}, first=1)
        assert_same(store, tmp_path / "clean.zarr")
        assert not list(store.rglob("*.partial"))
    assert fatal > 50


def test_a_record_is_written_only_after_its_chunks_are_durable(file, monkeypatch):
    plan, events, rename = make_plan(file), [], os.replace
    with _opened(plan, file.with_suffix(".zarr")) as (study, writer):
        evaluations = Evaluations.join(
            list(Search(study, plan.runs[0], file.parent).evaluations(Simulator(study, plan.runs[0], file.parent)))
        )
        monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.fstat(descriptor).st_ino))
        monkeypatch.setattr(os, "replace", lambda old, new: (events.append(Path(new)), rename(old, new)))
        writer.commit([Update(plan.runs[0], evaluations)])
    record = events.index((writer.path / JOURNAL).stat().st_ino)
    for array in writer.arrays.values():
        chunk = writer.path / array.keys(0, 1)[0]
        assert (
            events.index(chunk.stat().st_ino) < events.index(chunk) < events.index(chunk.parent.stat().st_ino) < record
        )


def test_a_torn_last_record_is_only_a_missing_run(file, store, cli, run):
    before = values(store)
    (store / JOURNAL).write_bytes((store / JOURNAL).read_bytes()[:-40])
    assert "3 done, 0 failed, 1 missing" in cli("status", store).out
    assert_same(run(file), before)
    assert cli("verify", store).status == 0


def test_without_file_locks_the_holders_note_decides(store, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with locked(store), pytest.raises(Busy, match=f"process {os.getpid()}"), locked(store):
        pass
    (store / LOCK).write_text(f"{2**22 + 1} {os.uname().nodename}")
    with locked(store):
        assert (store / LOCK).read_text().startswith(f"{os.getpid()} ")


READERS = [["status"], ["metrics", "--format", "csv"], ["verify"]]


def test_a_packed_store_reads_as_its_folder(file, store, cli, cli_run, run):
    assert cli("pack", store).status == 0
    packed = store.with_name("study.zarr.zip")
    for name, *options in READERS:
        assert cli(name, packed, *options) == cli(name, store, *options)
    assert_same(packed, store)
    with zarr.storage.ZipStore(packed) as source:
        assert_plain_xarray_agrees(source, store)
    assert "already exists" in cli("pack", store).err
    assert "read-only" in cli_run(file, "--store", packed).err
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(store.with_name("unpacked"))
        inside = archive.getinfo("trajectory/c.0.0.0").header_offset + 200
    assert "0 to do" in cli_run(file, "--store", store.with_name("unpacked")).err
    flip(packed, inside / packed.stat().st_size)
    assert cli("verify", packed).status == 1


def test_damaged_and_unfinished_stores_are_not_packed(store, cli):
    flip(store / "seed/c.0.0")
    assert "seed/c.0.0 is damaged" in cli("pack", store).err
    cli("verify", store)
    assert "1 run missing" in cli("pack", store).err
    assert not list(store.parent.glob("*.zip*"))


def newer(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["format_version"] = 4
    (store / "zarr.json").write_text(json.dumps(root))


def foreign(store):
    shutil.rmtree(store)
    zarr.create_group(store)


def photos(store):
    shutil.rmtree(store)
    (store / "ledger").mkdir(parents=True)
    (store / "ledger/2020.xlsx").write_text("mine")


def plain_file(store):
    shutil.rmtree(store)
    store.write_text("mine")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "version 4, is newer"),
        (foreign, "not a trajsweep store"),
        (photos, "not a trajsweep store"),
        (plain_file, "not a store"),
    ],
)
def test_what_we_cannot_read_is_left_untouched(file, store, cli, spoil, message):
    spoil(store)
    before = snapshot(store.parent)
    for arguments in [["run", file], ["plan", file], ["pack", store], *([name, store] for name, *_ in READERS)]:
        result = cli(*arguments)
        assert result.status == 2 and message in result.err, arguments
    assert snapshot(store.parent) == before


def test_a_store_of_format_1_opens_whole_and_goes_on(tmp_path, cli, run):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    packed, store = tmp_path / "old.zarr.zip", tmp_path / "old.zarr"
    shutil.unpack_archive(packed, store)
    for source in (packed, store):
        assert cli("verify", source).status == 0
        released = (tmp_path / "metrics.csv").read_text().splitlines()
        assert cli("metrics", source, "--format", "csv").out.splitlines() == [
            f"{released[0]},problem",
            *(f"{line},old" for line in released[1:]),
        ]
    old = values(store)
    file = tmp_path / "old.toml"
    file.write_text(file.read_text().replace("[12, 20]", "[12, 25]"))
    grown = values(run(file))
    np.testing.assert_array_equal(grown.trajectory[:, :20], old.trajectory)
    assert (grown.evaluations == 25).all()


def test_a_store_of_format_1_keeps_its_dates_totals_priors_and_failures(tmp_path, cli, run):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "dated.zarr.zip", tmp_path / "dated.zarr")
    old = values(tmp_path / "dated.zarr.zip")
    assert str(old.date.values[6])[:10] == "2024-01-07" and old.target_totals.values.tolist() == [7, 1]
    assert np.isinf(old.discrepancy).sum() == 3 and old.discrepancy.min() == pytest.approx(0.3386, abs=1e-4)
    assert "ValueError: too fast" in cli("status", tmp_path / "dated.zarr").out
    file = tmp_path / "dated.toml"
    file.write_text(file.read_text().replace("budget = 20", "budget = 25"))
    np.testing.assert_array_equal(values(run(file)).discrepancy[:, :20], old.discrepancy)


def test_a_store_of_format_2_opens_whole_and_goes_on(tmp_path, cli, run):
    shutil.copytree(DATA / "format-2", tmp_path, dirs_exist_ok=True)
    packed, store, file = (tmp_path / f"regions.{ending}" for ending in ("zarr.zip", "zarr", "toml"))
    shutil.unpack_archive(packed, store)
    for source in (packed, store):
        assert cli("verify", source).status == 0
        assert cli("metrics", source, "--format", "csv").out == (tmp_path / "metrics.csv").read_text()
        assert np.isfinite(sweep.open(source, problem="north@1").target).sum() == 2
    old = values(sweep.open(store, problem="north"))
    assert float(old.discrepancy.min()) == pytest.approx(2.110, abs=1e-3) and old.inherited.values.tolist() == [18]
    file.write_text(file.read_text().replace("budget = 12", "budget = 14"))
    grown = values(run(file, problem="north"))
    np.testing.assert_array_equal(grown.trajectory[:, :12], old.trajectory)
    assert grown.evaluations.values.tolist() == [14]
