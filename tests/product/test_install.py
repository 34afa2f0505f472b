"""The package as users get it: in a clean environment, read-only, and on other systems."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT, can_unshare, require

UV = [sys.executable, "-m", "uv"]
MODEL = "def simulate(height, seed):\n    return [height, seed % 3]\n"
SWEEP = """budget = 60
model.function = "models.py:simulate"
parameters.height = [0, 1]
target = { parameters = { height = 0.5 }, seed = 1 }
"""


def done(*words, status=0, **options):
    result = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert result.returncode == status and "Traceback" not in result.stderr, result.stdout + result.stderr
    return result


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "an environment"
    done(*UV, "venv", "--python", sys.executable, path)
    return path


def install(environment, source):
    done(
        *UV, "pip", "install", "--python", environment, "--compile-bytecode", "--reinstall-package", "trajsweep", source
    )


def manuals_git_address():
    (address,) = re.findall(r'pip install "(.*git\+file.*?)"', (ROOT / "docs/install.md").read_text())
    return address.replace("/PATH/TO/CLONE", ROOT.as_uri().removeprefix("file://"))


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "my study").mkdir()
    (path / "models.py").write_text(MODEL)
    (path / "methods.py").write_text("raise SystemExit('this is not a plug-in')")
    (path / "mine.toml").write_text(SWEEP)
    return path


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_from_a_wheel_with_nowhere_to_write(environment, folder, tmp_path):
    require(can_unshare(), "a read-only mount needs root")
    leftovers = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "*.zarr", "tests")
    done(*UV, "build", "--wheel", shutil.copytree(ROOT, tmp_path / "source", ignore=leftovers), "-o", tmp_path)
    install(environment, *tmp_path.glob("*.whl"))
    (scratch := tmp_path / "scratch").mkdir()

    def sweep(*words, status=0):
        script = 'mount --bind -o ro "$HOME" "$HOME" && ! touch "$HOME/x" 2>/dev/null && exec "$HOME/bin/sweep" "$@"'
        settings = {"HOME": str(environment), "TMPDIR": str(scratch), "PATH": os.environ["PATH"]}
        return done("unshare", "-m", "sh", "-c", script, "sh", *words, status=status, cwd=folder, env=settings)

    sweep("init")
    text = (folder / "quick.toml").read_text().replace("{ max = 100, margin = 0.02 }", "1")
    (folder / "quick.toml").write_text(text)
    assert "fgCRN" in sweep("run", "quick.toml", "--no-report").stdout
    sweep("report", "quick.zarr")
    assert "scores highest" in (folder / "quick.html").read_text()
    assert list(scratch.glob("trajsweep-compiled-*/trajsweep/sweep/*/sweep.methods.gp.*"))

    sweep("init", "slurm")
    assert "-m pip install dask-jobqueue" in sweep("run", "mine.toml", "--cluster", "slurm.toml", status=2).stderr
    for grid, package in (
        ("method = 'TPE'", "optuna"),
        ("method = 'ABC'", "pyabc"),
        ("method = 'fHet'\nsurrogate = 'hetgpy'", "hetgpy"),
    ):
        (folder / "extra.toml").write_text(f"{SWEEP}[grid]\n{grid}")
        assert f"an environment/bin/python' -m pip install {package}" in sweep(
            "run", "extra.toml", status=2
        ).stderr.replace("python3", "python")
    sweep("init", "starsim")
    assert "pip install starsim" in sweep("run", "starsim.toml", status=2).stderr


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs the git repository")
def test_from_a_git_address(environment, folder):
    install(environment, manuals_git_address())
    for words in (["init", "program"], ["run", "mine.toml", "--no-report"], ["report", "mine.zarr"]):
        done(environment / "bin/sweep", *words, cwd=folder)
    assert (folder / "outbreak.awk").exists() and "The best parameters and seed" in (folder / "mine.html").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs the git repository")
def test_the_manuals_git_address_suits_the_pip_of_python_3_11(tmp_path):
    done(*UV, "venv", "--python", sys.executable, tmp_path / "old")
    done(*UV, "pip", "install", "--python", tmp_path / "old", "pip==23.2.1")
    done(tmp_path / "old/bin/pip", "install", "--no-deps", "--no-compile", manuals_git_address(), cwd=tmp_path)
    assert (tmp_path / "old/bin/sweep").exists() and list(tmp_path.glob("old/lib/*/site-packages/sweep/methods/*.py"))


@pytest.mark.slow
def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    (tmp_path / "hot.py").write_text(
        "from sweep.base.compiling import compiled\n"
        "@compiled()\ndef twice(x):\n    return 2 * x\n"
        "@compiled()\ndef total(n):\n    return sum([twice(i) for i in range(n)])\n"
    )
    code = "import hot; print(flush=True); input(); print(hot.total(4), hot.total.stats.cache_hits.total())"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) for _ in range(3)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert sorted(process.communicate()[0] for process in processes) == ["12 0\n", "12 1\n", "12 1\n"]


def test_help_imports_nothing_heavy():
    imports = done(sys.executable, "-PX", "importtime", "-m", "sweep", "run", "--help").stderr.split()
    assert "typer" in imports and not {"numpy", "sweep.contracts", "sweep.version"} & set(imports)


def test_windows_is_told_what_to_do(cli, monkeypatch):
    import sweep

    monkeypatch.setattr(sys, "platform", "win32")
    assert "inside WSL" in cli("list").err
    with pytest.raises(sweep.SweepError, match="inside WSL"):
        sweep.open("any.zarr")


def test_keys_that_a_file_system_cannot_tell_apart_are_refused(tmp_path, cli_run):
    (tmp_path / "models.py").write_text(MODEL.replace("seed)", "seed, N=1, n=1)"))
    (tmp_path / "mine.toml").write_text(f"{SWEEP}[grid]\nN = 2\nn = 3")
    store = tmp_path / "mine.zarr"
    (store / "ledger").mkdir(parents=True)
    exists = type(store).exists
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(store), "exists", lambda path: exists(path) or path.name == "LEDGER")
        assert "cannot tell n from N" in cli_run(tmp_path / "mine.toml").err
