import contextlib
import os
import subprocess

import pytest
from support import ROOT, sir_sweep, wait_for

from sweep.clusters import batch
from sweep.clusters.cluster_file import SYSTEMS, read_cluster_file

pytest.importorskip("dask_jobqueue", reason="cluster files need dask-jobqueue")
BASE = 'scheduler = "slurm"\ncores = 2\nmemory = "2GB"\n'
HEADERS = {
    "slurm": ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=8G", "#SBATCH -t 02:00:00"],
    "pbs": ["#PBS -l select=1:ncpus=8:mem=7630MB", "#PBS -l walltime=02:00:00"],
    "sge": ["#$ -pe smp 8", "#$ -l h_rt=02:00:00", "#$ -l m_mem_free=1G"],
    "lsf": ["#BSUB -n 8", "#BSUB -M 8000", "#BSUB -W 02:00", '#BSUB -R "span[hosts=1]"'],
}


@pytest.fixture
def plan(tmp_path, cli):
    file = sir_sweep(tmp_path, 'method = "random"\nbudget = 10')
    return lambda cluster: cli("plan", file, "--cluster", cluster, "--pilot", "0")


@pytest.mark.parametrize("name", HEADERS)
def test_shipped_files_give_sound_job_scripts(tmp_path, plan, name):
    result = plan(ROOT / f"sweeps/clusters/{name}.toml")
    script = result.out[result.out.index("#!") :]
    assert set(HEADERS[name]) <= set(script.splitlines())
    for part in ("dask_worker tls://", "--nthreads 8", "--protocol tls", "REQUIRE_ENCRYPTION=True", "--no-dashboard"):
        assert part in script
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sir-targets.csv", "study.toml"]


def test_every_scheduler_of_dask_jobqueue_is_supported(tmp_path, plan):
    import dask_jobqueue

    assert {name.removesuffix("Cluster").lower() for name in dir(dask_jobqueue) if name.endswith("Cluster")} - {
        "jobqueue"
    } == set(SYSTEMS)
    for name in SYSTEMS:
        extra = {"htcondor": 'disk = "1GB"', "oar": 'memory_per_core_property_name = "not_applicable"'}.get(name, "")
        (tmp_path / "cluster.toml").write_text(BASE.replace("slurm", name) + extra)
        assert "dask_worker tls://" in plan(tmp_path / "cluster.toml").out


STAND_INS = {
    "pbs": ("qsub", "$n.head", "qstat", "$n.head me workq trajsweep -- 1 8 8gb 02:00 Q --", "qdel"),
    "sge": ("qsub", "Your job $n (trajsweep) has been submitted", "qstat", "  $n 0.5 trajsweep me qw", "qdel"),
    "lsf": ("bsub", "Job <$n> is submitted to queue <normal>.", "bjobs", "$n me PEND normal", "bkill"),
}


@pytest.mark.parametrize("name", STAND_INS)
def test_jobs_are_submitted_replaced_and_cancelled_on_stand_in_commands(tmp_path, monkeypatch, name):
    submit, submitted, show, line, cancel = STAND_INS[name]
    queue = tmp_path / "queue"
    queue.mkdir()
    scripts = {
        submit: f'echo >> ../count; n=$(($(wc -l < ../count))); touch $n; echo "{submitted}"',
        show: f'echo JOBID; for n in $(ls); do echo "{line}"; done',
        cancel: 'rm "$@"',
    }
    for program, script in scripts.items():
        (tmp_path / program).write_text(f"#!/bin/sh\ncd {queue}\n{script}\n")
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(batch, "LISTING_SECONDS", 0)
    file, said = read_cluster_file(ROOT / f"sweeps/clusters/{name}.toml", tmp_path / "x.zarr"), []
    with contextlib.closing(batch.Jobs(file, lambda job: file.job("tls://x", job, {}), said.append)) as jobs:
        jobs.maintain([], wanted=9)  # Enough for two jobs of eight cores.
        wait_for(lambda: sorted(os.listdir(queue)) == ["1", "2"], 20)
        (queue / "1").unlink()
        wait_for(lambda: sorted(os.listdir(queue)) == ["2", "3"], 20)
    assert not os.listdir(queue) and any("Job 1 ended before its worker connected" in line for line in said)


def test_keys_reach_the_worker_unchanged(tmp_path):
    (tmp_path / "cluster.toml").write_text(BASE + 'python = "printenv DASK_DISTRIBUTED__COMM__TLS__CA_FILE #"')
    pem = "-----BEGIN-----\nab+/cd==\n-----END-----\n"
    job = read_cluster_file(tmp_path / "cluster.toml", tmp_path / "x.zarr").job("tls://x", "x", {"CA_FILE": pem})
    assert subprocess.check_output(["sh"], input=job.job_script(), text=True) == pem


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE.replace("slurm", "slrum"), "did you mean 'slurm'?"),
        (BASE + 'waltime = "1:00"', "waltime: unknown key 'waltime'; did you mean 'walltime'?"),
        (BASE + "security = false", "unknown key 'security'"),
        (BASE + "jobs = 0", "jobs: should be greater"),
        (BASE + 'queue = "a\\nrm -r x"', "queue: must be on one line"),
        (BASE + 'log_directory = "my logs"', "log_directory: schedulers cannot take the spaces"),
        (BASE.replace("2GB", "lots"), "memory: should be a size"),
        (BASE.replace("cores = 2", ""), "cores: is required"),
    ],
)
def test_a_bad_cluster_file_is_named(tmp_path, plan, text, message):
    (tmp_path / "cluster.toml").write_text(text)
    result = plan(tmp_path / "cluster.toml")
    assert result.status == 2 and message in result.err and "cluster.toml" in result.err
