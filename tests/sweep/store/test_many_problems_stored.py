"""How a store keeps many problems: each simulation once, few files, and nothing hidden from plain xarray."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from counting import counting_sweep
from support import DATA, assert_same, values

import sweep
from sweep.driver.placing import inheritance, starts
from sweep.store.format.layout import FULL_GROUPS

PLACES = [f"place {number}, north" for number in range(FULL_GROUPS + 2)]


def places_sweep(folder, days, count, budget=20, **tables):
    counts = np.random.default_rng(1).poisson(5, (len(PLACES), 12))
    rows = [(place, day, counts[i, day]) for i, place in enumerate(PLACES[:count]) for day in range(days)]
    pd.DataFrame(rows, columns=["place", "time", "cases"]).to_csv(folder / "places.csv", index=False)
    target = {"file": "places.csv", "column": "cases", "until": days - 1}
    return counting_sweep(folder, "counts.py:Heir", budget, target=target, problem=[{"each": "place"}], **tables)


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and "answer-" not in path.name]


@pytest.fixture(scope="module")
def many(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("many")
    sweep.run(places_sweep(folder, 12, len(PLACES)), client=client, progress=False)
    return folder / "fit.zarr"


def test_later_problems_take_few_files_and_plain_xarray_reads_them(many, cli, tmp_path):
    last = many / f"problem-{len(PLACES)}"
    assert len(files_in(last)) <= 13 < len(files_in(many / "problem-2"))
    ours, plain = values(sweep.open(many, problem=PLACES[-1])), xr.open_zarr(last).compute()
    for name in ("trajectory", "parameters", "seed", "discrepancy", "target", "evaluations", "method", "repeat"):
        np.testing.assert_array_equal(plain[name], ours[name])
    assert cli("pack", many, "-o", tmp_path / "packed.zip").status == 0
    assert_same(sweep.open(tmp_path / "packed.zip", problem=PLACES[-1]), ours)


def test_open_datatree_shows_each_problem_or_says_where_it_is(many):
    tree = xr.open_datatree(many, engine="zarr")
    nodes = [node for node in tree.children.values() if node.name != "ledger"]
    assert sorted(node.attrs["problem"] for node in [tree, *nodes]) == sorted(PLACES)
    for node in nodes:
        if "not shown" in node.name:
            assert node.name.split()[0] in node.attrs["note"]
        else:
            np.testing.assert_array_equal(node.target, sweep.open(many, problem=node.attrs["problem"]).target)


def test_several_problems_can_be_named_and_names_with_commas_stay_apart(many, cli):
    table = cli("metrics", many, "--format", "csv", "--problem", PLACES[0], "--problem", PLACES[2]).out
    assert [place for place in PLACES if f'"{place}"' in table] == [PLACES[0], PLACES[2]]
    assert f"{PLACES[0]!r}, {PLACES[1]!r}" in cli("calibrate", many).err


@pytest.mark.slow
def test_a_week_adds_no_more_than_the_first_did(tmp_path, run):
    store, sizes = tmp_path / "fit.zarr", [0]
    for days in range(6, 12):
        tree = run(places_sweep(tmp_path, days, 4, 200))
        sizes.append(sum(path.stat().st_size for path in files_in(store)))
    assert tree[PLACES[0]].inherited.item() >= 1000 and np.diff(sizes).max() < 1.5 * sizes[1]


def test_a_problem_does_not_read_every_place_that_has_the_same_simulations(many, tmp_path, run, monkeypatch):
    shutil.copytree(many, tmp_path / "fit.zarr")
    read, real = [], inheritance.read_to_inherit
    monkeypatch.setattr(inheritance, "read_to_inherit", lambda *where: read.append(where) or real(*where))
    monkeypatch.setattr(starts, "SHARED_ROOM", 60)
    monkeypatch.setattr(starts, "LEAST_ROOM", 30)
    tree = run(places_sweep(tmp_path, 11, 2))
    assert tree[PLACES[0]].inherited.item() == 20 and len(read) == 2 * 3


def test_inherited_simulations_are_scored_afresh_and_their_loss_is_noticed(tmp_path, run, cli):
    old = values(run(counting_sweep(tmp_path, "CMA", 30, target={"until": 7}))).squeeze("run")
    new = values(run(counting_sweep(tmp_path, "CMA", 0)))
    expected = np.sqrt(((old.trajectory - new.target) ** 2).mean("time"))
    np.testing.assert_allclose(sweep.export(tmp_path / "fit.zarr", 5).discrepancy, np.sort(expected)[:5])
    assert not list((tmp_path / "fit.zarr/problem-2/trajectory").glob("c.*"))
    next((tmp_path / "fit.zarr/trajectory").glob("c.*")).write_bytes(b"damaged")
    with pytest.raises(sweep.InputError, match="damaged"):
        sweep.export(tmp_path / "fit.zarr", 5)


@pytest.mark.parametrize("url", ["s3://bucket/x.zarr", "gs://bucket/x.zarr"])
def test_a_url_is_not_taken_for_a_folder(tmp_path, cli_run, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    result = cli_run(counting_sweep(tmp_path), "--store", url)
    assert result.status == 2 and "URL" in result.err and not list(tmp_path.glob("*:"))


CHANGES = {
    "joined": lambda runs: xr.concat([runs, runs], "run", data_vars="minimal"),
    "cut": lambda runs: runs.isel(evaluation=slice(5)),
    "changed": lambda runs: runs.assign(discrepancy=runs.discrepancy / 2),
    "relabelled": lambda runs: runs.assign_coords(method=("run", ["mine"] * runs.sizes["run"])),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_report_refuses_a_dataset_that_is_not_the_stores(many, change):
    with pytest.raises(sweep.InputError, match="dataset"):
        sweep.report(CHANGES[change](sweep.open(many, problem=PLACES[0])))


def test_a_store_of_format_3_opens_whole_and_goes_on(tmp_path, cli, run):
    shutil.copytree(DATA / "format-3", tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "folder.zip", store := tmp_path / "regions.zarr")
    assert cli("verify", store).status == 0
    assert cli("metrics", store, "--format", "csv").out == (tmp_path / "metrics.csv").read_text()
    assert cli("export", store, "--problem", "r9", "--best", 30).out == (tmp_path / "closest.csv").read_text()
    old, file = values(sweep.open(store, problem="r9")), tmp_path / "regions.toml"
    file.write_text(file.read_text().replace("budget = 6", "budget = 8"))
    np.testing.assert_array_equal(values(run(file, problem="r9")).trajectory[:, :6], old.trajectory)
