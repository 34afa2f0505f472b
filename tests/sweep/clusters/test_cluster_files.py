import re
import shutil
import subprocess

import dask
import pytest
from mock_schedulers import REQUIRED
from support import ROOT, require, sir_sweep

from sweep.clusters.batch_systems import SYSTEMS
from sweep.clusters.cluster_file import read_cluster_file
from sweep.clusters.job_script import make_job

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
        (tmp_path / "cluster.toml").write_text(BASE.replace("slurm", name) + REQUIRED.get(name, ""))
        assert "dask_worker tls://" in plan(tmp_path / "cluster.toml").out


@pytest.fixture
def read(tmp_path):
    def read(kind, extra=""):
        (tmp_path / "cluster.toml").write_text(BASE.replace("slurm", kind) + REQUIRED.get(kind, "") + extra)
        return read_cluster_file(tmp_path / "cluster.toml", tmp_path / "x.zarr")

    return read


def test_keys_reach_the_worker_unchanged_and_stay_out_of_its_log(read):
    file = read(
        "slurm",
        'python = "printenv DASK_DISTRIBUTED__COMM__TLS__CA_FILE #"\njob_script_prologue = ["set -xv", "env >&2"]',
    )
    pem = "-----BEGIN-----\nab+/cd==\n-----END-----\n"
    _, script = make_job(file, "tls://x", "x", "x", {"CA_FILE": pem})
    job = subprocess.run(["bash"], input=script, text=True, capture_output=True)
    assert job.stdout == pem and "PATH=" in job.stderr and "ab+/cd" not in job.stderr


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_sites_prologue_and_worker_arguments_come_before_the_files(read, kind):
    site = {"job-script-prologue": ["module load site"], "worker-extra-args": ["--lifetime", "1h"]}
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        alone = read(kind).example_script()
        both = read(kind, 'job_script_prologue = "module load R"\nworker_extra_args = "--no-show"').example_script()
        neither = read(kind, "job_script_prologue = []\nworker_extra_args = []").example_script()
    assert "module load site" in alone and "--lifetime 1h" in alone
    assert re.search(r"module load site(\n|; )module load R", both) and "--lifetime 1h --no-show" in both
    assert "module load" not in neither and "--lifetime" not in neither


@pytest.mark.parametrize(
    "given",
    [
        """{ "+Group" = '"epi"', MY.Tier = 2 }""",
        """['+Group = "epi"', "MY.Tier=2"]""",
        None,
    ],
    ids=["table", "lines", "configuration"],
)
def test_htcondor_takes_directives(read, given):
    with dask.config.set(
        {} if given else {"jobqueue.htcondor.job-extra-directives": {"+Group": '"epi"', "MY.Tier": 2}}
    ):
        script = read("htcondor", f"job_extra_directives = {given}" if given else "").example_script()
    assert {'+Group = "epi"', "MY.Tier = 2", "batch_name = trajsweep-xxxxx"} <= set(script.splitlines())


@pytest.mark.parametrize(
    ("kind", "extra", "line"),
    [
        ("slurm", 'job_name = "flu"', "#SBATCH -J flu-xxxxx"),
        ("slurm", 'job_extra_directives = "--job-name=flu --qos=x"', "#SBATCH --job-name=flu-xxxxx --qos=x"),
        ("pbs", 'job_extra_directives = "-N flu"', "#PBS -N flu-xxxxx"),
        ("lsf", 'job_extra_directives = ["-J flu", "-Jd notes"]', "#BSUB -Jd notes"),
        ("htcondor", 'job_extra_directives.JobBatchName = "flu"', "JobBatchName = flu-xxxxx"),
    ],
)
def test_a_name_that_the_user_chose_starts_the_sweeps_own(read, kind, extra, line):
    script = read(kind, extra).example_script()
    assert line in script.splitlines() and "trajsweep-xxxxx" not in script


@pytest.mark.parametrize(
    ("extra", "shell"),
    [
        ("", "/bin/bash"),
        ('shebang = "#!/usr/bin/zsh -l"', "/usr/bin/zsh"),
        ('job_extra_directives = "-S /bin/sh"', "/bin/sh"),
    ],
)
def test_sge_is_told_the_shell(read, extra, shell):
    assert re.findall(r"(?m)^#\$ -S (.*)", read("sge", extra).example_script()) == [shell]


@pytest.mark.parametrize("kind", ["sge", "oar"])
def test_a_worker_starts_where_the_default_shell_is_csh(read, kind):
    """Both schedulers ignore the shebang. SGE heeds -S, and OAR always uses the login shell."""
    require(shutil.which("tcsh"), "needs tcsh")
    script = read(kind, 'python = "sh -c env"').example_script()
    shell = re.findall(r"(?m)^#\$ -S (.*)", script) or ["tcsh", "-f"]
    assert "TLS__WORKER__KEY=THROWAWAY" in subprocess.check_output(shell, input=script, text=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE.replace("slurm", "slrum"), "did you mean 'slurm'?"),
        (BASE + 'waltime = "1:00"', "waltime: unknown key 'waltime'; did you mean 'walltime'?"),
        (BASE + "security = false", "unknown key 'security'"),
        (BASE + "jobs = 0", "jobs: should be greater"),
        (BASE + 'queue = "a\\nrm -r x"', "queue: must be on one line"),
        (BASE + 'log_directory = "my logs"', "log_directory: schedulers cannot take the spaces"),
        (BASE.replace("slurm", "htcondor") + 'disk = "1GB"\njob_extra_directives = "-x"', "should be `key = value`"),
        (BASE.replace("2GB", "lots"), "memory: should be a size"),
        (BASE.replace("cores = 2", ""), "cores: is required"),
    ],
)
def test_a_bad_cluster_file_is_named(tmp_path, plan, text, message):
    (tmp_path / "cluster.toml").write_text(text)
    result = plan(tmp_path / "cluster.toml")
    assert result.status == 2 and message in result.err and "cluster.toml" in result.err


def header(script):
    """Give a script's directives without their mark, such as `#SBATCH`."""
    return re.findall(r"(?m)^(?:#[A-Z$]+ |(?=\w+ = ))(.*)", script)


@pytest.mark.parametrize(
    ("kind", "directive", "replaced"),
    [
        ("slurm", "--mem-per-cpu=2G", ["--mem=2G"]),
        ("slurm", "--gpus=1 --mem-per-gpu 2G --cpus-per-gpu=2", ["--cpus-per-task=2", "--mem=2G"]),
        ("slurm", "--mem 0 -c4 --time=5 --partition=long", ["-p short", "--cpus-per-task=2", "--mem=2G", "-t 1:00"]),
        ("slurm", "--mem-bind=local --time-min=5 --ntasks-per-core=1 --constraint=x --prefer=y", []),
        ("slurm", '--comment="not -p or --mem=1" # nor -t 5', []),
        ("pbs", "-l select=1:ncpus=2:mem=1gb:ngpus=1", ["-l select=1:ncpus=2:mem=1908MB"]),
        ("pbs", "-l place=free,walltime=5:00 -q long", ["-q short", "-l walltime=1:00"]),
        ("moab", "-l nodes=1:ppn=2,mem=2gb", ["-l select=1:ncpus=2:mem=1908MB"]),
        ("pbs", "-l place=excl", []),
        ("sge", "-l h_vmem=1G,h_rt=300 -q long -wd /tmp", ["-q short", "-l h_rt=1:00", "-cwd"]),
        ("sge", "-pe smp 2 -soft -q long", []),
        ("lsf", '-R "select[avx] span[ptile=2]" -W 5', ['-R "span[hosts=1]"', "-W 1:00"]),
        ("lsf", "-nnodes 1", ["-n 2", '-R "span[hosts=1]"']),
        ("lsf", '-R "rusage[mem=100]" -We 5', []),
        ("oar", "-l /host=1,walltime=5:00 -q long", ["-q short", "-l /nodes=1/core=2,walltime=1:00"]),
        ("htcondor", "request_memory = 4GB", ["RequestMemory = floor(MY.DaskWorkerMemory / 1048576)"]),
    ],
)
def test_a_directive_replaces_the_lines_for_the_same_thing_and_no_others(read, kind, directive, replaced):
    keys = "" if kind == "htcondor" else 'queue = "short"\nwalltime = "1:00"\n'
    usual = header(read(kind, keys).example_script())
    own = header(read(kind, f"{keys}job_extra_directives = '{directive}'").example_script())
    assert [line for line in usual if line not in own] == replaced
    assert [line for line in own if line not in usual] == [directive]


@pytest.mark.parametrize(
    ("kind", "extra", "requests"),
    [
        ("pbs", 'job_extra_directives = "-l nodes=1:ppn=2"', ["walltime=1:00", "nodes=1:ppn=2", "mem=1908mb"]),
        ("pbs", 'job_extra_directives = "-l mem=4gb"', ["walltime=1:00", "mem=4gb", "ncpus=2"]),
        (
            "pbs",
            'job_extra_directives = "-l mem=4gb"\nresource_spec = "nodes=1"',
            ["nodes=1", "walltime=1:00", "mem=4gb"],
        ),
        ("oar", 'job_extra_directives = "-l walltime=5:00"', ["/nodes=1/core=2,walltime=5:00"]),
        ("oar", 'job_extra_directives = "-l /host=1"', ["/host=1,walltime=1:00"]),
    ],
)
def test_what_a_directive_leaves_out_is_still_asked_for(read, kind, extra, requests):
    assert re.findall(r"(?m)^#[A-Z]+ -l (.*)", read(kind, f'walltime = "1:00"\n{extra}').example_script()) == requests


def test_a_sites_directives_replace_lines_and_its_skipped_lines_stay_out(read):
    site = {"job-extra-directives": ["--mem-per-cpu=1G"], "job-directives-skip": ["-n 1"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        lines = header(read("slurm").example_script())
    assert "--mem-per-cpu=1G" in lines and not {"--mem=2G", "-n 1"} & set(lines)
