"""Submitting, replacing, releasing and cancelling jobs, against stand-ins for every scheduler's commands."""

import contextlib
import logging
import os
import stat
from types import SimpleNamespace

import pytest
from distributed import Security, Worker
from mock_schedulers import COMMANDS, REQUIRED, mock_scheduler
from support import wait_for

from sweep.clusters import batch, batch_queue, idle, keys
from sweep.clusters.batch_queue import BatchQueue, CommandFailed
from sweep.clusters.batch_systems import SYSTEMS
from sweep.clusters.cluster_file import read_cluster_file
from sweep.clusters.scheduler import own_scheduler
from sweep.errors import InputError

pytest.importorskip("dask_jobqueue", reason="cluster files need dask-jobqueue")
every_scheduler = pytest.mark.parametrize("kind", SYSTEMS)


@pytest.fixture
def kind():
    return "slurm"


@pytest.fixture
def site(kind, tmp_path, monkeypatch):
    site = mock_scheduler(kind, tmp_path / "site", monkeypatch)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(batch, "LISTING_SECONDS", 0)
    monkeypatch.setattr(batch, "POLL_SECONDS", (0, 0))
    site.said, site.busy = [], []

    def read(extra=""):
        text = f'scheduler = "{kind}"\ncores = 2\njobs = 3\nmemory = "2GB"\n{REQUIRED.get(kind, "")}{extra}'
        (tmp_path / "cluster.toml").write_text(text)
        return read_cluster_file(tmp_path / "cluster.toml", tmp_path / "x.zarr")

    def jobs():
        watch = SimpleNamespace(busy=lambda: site.busy, retire_if_idle=lambda job: job not in site.busy)
        return contextlib.closing(batch.Jobs(read(), site.queue(), watch, site.said.append))

    site.read, site.jobs = read, jobs
    site.queue = lambda extra="": BatchQueue(read(extra), "tls://x", {})
    return site


@every_scheduler
def test_ids_are_told_from_a_banners_numbers(site, kind):
    queue = site.queue()
    first, second = queue.submit("a"), queue.submit("b")
    assert first.text == {"moab": "Moab.1", "pbs": "1.head.example"}.get(kind, "1")
    assert set(queue.lines([first, second])) == {first, second}
    queue.cancel([first])
    assert site.queued() == [2] and set(queue.lines([first, second])) == {second}


@every_scheduler
def test_cancelling_by_name_spares_another_sweeps_jobs(site):
    ours, theirs = site.queue(), site.queue()
    for queue in (ours, theirs, ours):
        queue.submit("a")
    ours.cancel_by_name()
    assert site.queued() == [2]


@every_scheduler
@pytest.mark.slow
def test_a_submission_that_times_out_leaves_no_job(site, monkeypatch):
    (site.root / "hang").touch()
    monkeypatch.setattr(batch_queue, "COMMAND_SECONDS", 1)
    with site.jobs() as jobs:
        jobs.maintain([], wanted=1)
        wait_for(lambda: site.said, 20)
        assert "gave no answer" in site.said[0] and site.queued() == [1]
        monkeypatch.setattr(batch_queue, "COMMAND_SECONDS", 60)
        (site.root / "hang").unlink()
    assert site.queued() == []


@every_scheduler
@pytest.mark.slow
def test_a_job_that_the_listing_omits_is_cancelled_and_replaced(site):
    (site.root / "hide").touch()
    with site.jobs() as jobs:
        jobs.maintain([], wanted=1)
        wait_for(lambda: site.said, 20)
        (site.root / "hide").unlink()
        assert "1 ended before its worker connected" in site.said[0] and 1 not in site.queued()
        wait_for(lambda: site.queued() == [2], 20)
    assert site.queued() == []


@pytest.mark.parametrize("how", ["directive", "environment"])
def test_a_job_on_another_slurm_cluster_is_listed_and_cancelled_there(site, monkeypatch, how):
    (site.root / "on").write_text(" on cluster west")
    if how == "environment":
        monkeypatch.setenv("SBATCH_CLUSTERS", "east,west")
    queue = site.queue('job_extra_directives = "--clusters=east,west"' if how == "directive" else "")
    job = queue.submit("a")
    queue.lines([job]), queue.cancel([job]), queue.cancel_by_name()
    _, listing, by_id, *by_name = site.calls()
    assert listing.endswith("--clusters=west") and by_id == "scancel --clusters=west 1"
    assert sorted(call.split()[-1] for call in by_name) == ["--clusters=east", "--clusters=west"]


@pytest.mark.parametrize(
    ("kind", "extra", "words"),
    [("pbs", 'queue = "long@west"', "@west"), ("htcondor", 'submit_command_extra = ["-name", "west"]', "-name west")],
)
def test_a_job_on_another_server_is_looked_for_there(site, extra, words):
    queue = site.queue(extra)
    queue.lines([queue.submit("a")]), queue.cancel_by_name()
    assert all(words in call for call in site.calls()[1:3])


def test_a_command_that_prints_no_id_is_no_job(site):
    (site.root / "sbatch").write_text("#!/bin/sh\necho Welcome to Stampede3")
    with pytest.raises(CommandFailed, match="sbatch printed no job id: Welcome"):
        site.queue().submit("a")


@every_scheduler
def test_no_key_is_where_others_can_read_it_whatever_the_umask(site, kind, caplog):
    security, file = Security.temporary(), site.read('keys = "script"')
    secret = security.tls_worker_key.splitlines()[1]
    before = os.umask(0)
    try:
        with caplog.at_level(logging.DEBUG), keys.credentials_for_jobs(security, file.keys_folder) as credentials:
            BatchQueue(file, "tls://x", credentials).submit("a")
            if kind in ("slurm", "pbs", "moab"):
                assert secret in (site.root / "queue/1").read_text() and (site.root / "mode").read_text() == "600\n"
            else:
                assert secret not in (site.root / "queue/1").read_text()
                assert {stat.S_IMODE(path.stat().st_mode) for path in file.keys_folder.rglob("*")} == {0o700, 0o600}
    finally:
        os.umask(before)
    assert secret not in "".join(site.calls()) + caplog.text


def test_a_file_system_that_ignores_modes_gets_no_key(tmp_path, monkeypatch):
    mkdir = os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, _: (mkdir(path), os.chmod(path, 0o755)))
    with pytest.raises(InputError, match="cannot hide a key"), keys.private_folder(tmp_path):
        pass


@every_scheduler
@pytest.mark.slow
def test_waiting_jobs_are_released_first_and_working_ones_never(site, monkeypatch):
    monkeypatch.setattr(idle, "IDLE_SECONDS", 0.1)
    with site.jobs() as jobs:
        connected = site.busy = ["trajsweep-1", "trajsweep-2"]
        jobs.maintain([], wanted=6)
        wait_for(lambda: site.queued() == [1, 2, 3], 20)
        jobs.maintain(connected, wanted=1)
        wait_for(lambda: site.queued() == [1, 2], 20)
        site.busy = ["trajsweep-2"]
        wait_for(lambda: site.queued() == [2], 20)


@pytest.mark.parametrize("period", [1, 15, 100])
def test_a_need_that_wavers_soon_stops_costing_jobs(period):
    demand, jobs, releases = idle.Demand(), 0, 0
    for now in range(10_000):
        needed = 1 if now // period % 2 else 4
        keep, jobs = demand.jobs_to_keep(needed, now), max(jobs, needed)
        if jobs > keep:
            jobs, releases = keep, releases + 1
            demand.note_release(jobs)
    assert releases == {1: 0, 15: 1, 100: 4}[period]  # The patience starts at 10 s, and must outgrow the period.


def test_only_a_job_whose_workers_are_all_idle_is_retired(tmp_path):
    with own_scheduler() as (client, security):

        async def start(name):
            options = {"host": "127.0.0.1", "protocol": "tls", "dashboard_address": "127.0.0.1:0"}
            return await Worker(client.scheduler.address, name=name, nthreads=1, security=security, **options)

        workers = [client.sync(start, name) for name in ("job-1-0", "job-1-1", "job-10")]
        watch = idle.WorkerWatch(client)
        future = client.submit(lambda: wait_for((tmp_path / "go").exists), workers=["job-1-1"])
        wait_for(lambda: watch.busy() == ["job-1-1"], 20)
        assert not watch.retire_if_idle("job-1") and watch.retire_if_idle("job-10")
        assert set(client.nthreads()) == {worker.address for worker in workers[:2]}
        (tmp_path / "go").touch()
        assert future.result()
        future.release()
        wait_for(lambda: watch.retire_if_idle("job-1"), 20)
        for worker in workers:
            client.sync(worker.close)


def make_cancelling_fail(site, kind, words):
    for program in {COMMANDS[kind][2], SYSTEMS[kind].name_command[0]} - {"qselect"}:
        (site.root / program).write_text(f"#!/bin/sh\ncat >&2 <<'END'\n{words}\nEND\nexit 1\n")


def said_on_closing(site, kind, words, ended=False):
    """Give what a sweep with one job says at its end, if the scheduler answers every cancellation with an error."""
    with site.jobs() as jobs:
        jobs.maintain([], wanted=1)
        wait_for(lambda: jobs.jobs, 20)
        jobs.maintain(["trajsweep-1"], wanted=1)
        wait_for(lambda: jobs.jobs[0].last_connected, 20)
        make_cancelling_fail(site, kind, words)
        if ended:
            (site.root / "queue/1").unlink()
        site.said.clear()
    return site.said


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("pbs", "qdel: Request invalid for state of job MSG=invalid state for job - COMPLETE 1.head.example"),
        ("pbs", "qdel: Request invalid for state of job MSG=invalid state for job - EXITING 1.head.example"),
        ("pbs", "qdel: nonexistent job id: 1.head.example"),
        ("slurm", "scancel: error: Kill job error on job id 1: Job/step already completing or completed"),
        ("sge", "job 1 is already in deletion"),
        ("sge", 'me has registered the job 1 for deletion\ndenied: job "2" does not exist'),
        ("lsf", "Job <1>: Job has already finished"),
        ("oar", "Cannot frag 1 ; This job was already killed."),
        ("htcondor", "Job 1.0 already marked for removal"),
    ],
)
def test_a_job_on_its_way_out_raises_no_alarm(site, kind, words):
    assert said_on_closing(site, kind, words) == []


@every_scheduler
def test_a_job_that_has_left_the_queue_raises_no_alarm_whatever_the_words(site, kind):
    assert said_on_closing(site, kind, "ERROR: cannot locate that", ended=True) == []


@every_scheduler
def test_a_job_that_stays_raises_the_alarm_although_another_has_ended(site, kind):
    by_id, by_name = said_on_closing(site, kind, "Unknown Job Id 2\nUnauthorized Request 1")
    assert "Could not cancel" in by_id and "Unauthorized" in by_id and "look in the queue" in by_name


@every_scheduler
def test_a_job_whose_id_was_never_learnt_raises_the_alarm(site, kind):
    queue = site.queue()
    submit = site.root / COMMANDS[kind][0]
    submit.write_text(submit.read_text() + "exit 1\n")
    with pytest.raises(CommandFailed):
        queue.submit("a")
    make_cancelling_fail(site, kind, "cannot connect to server")
    with pytest.raises(CommandFailed, match="cannot connect"):
        queue.cancel_by_name()
