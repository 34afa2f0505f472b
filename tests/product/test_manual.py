"""The manual: its examples run, its links lead somewhere, and it names the whole public interface."""

import os
import re
import shlex
import subprocess
import sys
import textwrap
import tomllib

import numpy as np
import pandas as pd
import pytest
import typer
from support import ROOT, sir_sweep, values
from sweep.methods import comparators

import sweep
from sweep.cli import app
from sweep.sweepfile import analysis_tables
from sweep.sweepfile import schema as sweepfile
from sweep.testing import MethodContract

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
COMMANDS = typer.main.get_command(app).commands


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", PAGES[page].read_text(), re.DOTALL)


def examples(page, language="python"):
    return [code for kind, code in blocks(page) if kind == language]


def commands(script):
    return [shlex.split(line, comments=True)[1:] for line in script.splitlines() if line.startswith("sweep ")]


@pytest.mark.slow
def test_the_tutorial_from_first_to_last(tmp_path, cli, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = ""
    for kind, code in blocks("tutorial.md"):
        if kind == "sh":
            for words in commands(code):
                result = cli(*words, *(["--scheduler", client.scheduler.address] if words[0] == "run" else []))
                assert result.status == 0 and "warning" not in result.err.lower(), result.err
                said += result.out + result.err
        elif kind == "text":
            assert code in said
        elif kind == "csv" or code.startswith("# "):
            (tmp_path / ("cases.csv" if kind == "csv" else code.split()[1])).write_text(code)
        else:
            subprocess.run([sys.executable, "-c", code], check=True)
    assert "5 observations" in said and "Closest matches" in said and "Inherited 500 stored simulations" in said
    assert all((tmp_path / name).stat().st_size for name in ("forecast.png", "matches.csv", "flu-posterior.nc"))
    page = (tmp_path / "flu.html").read_text()
    assert "The model fits the data." in page and "500 inherited" in page and 'id="figure-forecast"' in page
    first, second = pd.read_csv("forecast.csv"), pd.read_csv("forecast-2.csv")
    assert first.time.tolist() == ["2024-02-11", "2024-02-18", "2024-02-25", "2024-03-03"]
    assert first["q0.05"][0] < 2924 < first["q0.95"][0] < 4108 and second.time[0] == "2024-02-18"


@pytest.mark.slow
def test_the_tutorial_of_a_comparison(tmp_path, cli, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said, rankings = "", []
    for kind, code in blocks("tutorial-comparison.md"):
        if kind == "sh":
            (words,) = commands(code)
            result = cli(*words, *(["--scheduler", client.scheduler.address] if words[0] == "run" else []))
            assert result.status == 0 and "Note" not in result.err and "mine.py" not in result.out, result.err
            said += result.err
            rankings.append(sweep.report("entry.zarr").tables["by-problem"].set_index(["method", "problem"]).score)
        elif kind == "text":
            assert code in said
        elif code.startswith("# "):
            (tmp_path / code.split()[1]).write_text(code)
        else:
            (tmp_path / "mine.py").write_text(re.sub(r"step \*=.*\n", code, (tmp_path / "mine.py").read_text()))
    gains = rankings[1] - rankings[0]
    assert (gains["Shrink"] > 0).all() and not gains.drop("Shrink").any()
    assert "Shrink &" in (tmp_path / "paper/overall.tex").read_text() and (tmp_path / "paper/overall.pdf").exists()


def test_the_tutorials_problems_are_the_suites():
    suite = tomllib.loads((ROOT / "sweeps/suite.toml").read_text())["problem"]
    ours = tomllib.loads(examples("tutorial-comparison.md", "toml")[0])["problem"]
    assert len(ours) == 3 and all(problem in suite for problem in ours)


@pytest.mark.slow
def test_the_readmes_sweep_gives_its_verdict(tmp_path, cli_run):
    (tmp_path / "race.toml").write_text(examples("README.md", "toml")[0])
    printed = " ".join(cli_run(tmp_path / "race.toml").out.split())
    assert " ".join(examples("README.md", "text")[0].split()).partition(": ")[2].partition(" is 0")[0] in printed


def test_each_measured_table_has_its_place(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.common import all_measures

    marked = {(page, name) for page, path in PAGES.items() for name in re.findall(r"<!-- (.*) -->", path.read_text())}
    assert marked == {(one.page, one.name) for one in all_measures() if one.page and "picture" not in one.name}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {sweep.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
def test_the_manuals_plug_ins_run_and_pass_the_contracts(tmp_path, run, monkeypatch):
    for code in examples("plug-ins.md"):
        (tmp_path / code.split()[1]).write_text(code)
    (tmp_path / "plugged.toml").write_text(examples("plug-ins.md", "toml")[0])
    assert values(run(tmp_path / "plugged.toml")).sizes["run"] == 2
    words = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest", "test_plug_ins.py"]
    assert "21 passed" in subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout


@pytest.mark.slow
def test_the_manuals_python_and_commands_run(tmp_path, run, cli, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(sir_sweep(tmp_path, 'method = ["aCRN", "random"]\nbudget = 200').rename("quick.toml"))
    for words in (words for page in PAGES for script in examples(page, "sh") for words in commands(script)):
        if "quick.zarr" in words:
            assert cli(*words).status == 0, words
    names = {}
    exec(
        "".join(examples(page)[0] for page in ("commands.md", "store.md", "report.md", "fit-page.md", "models.md")),
        names,
    )
    assert names["best"].discrepancy[0] == names["one"].discrepancy.min() and names["done"].sizes["run"] == 2
    exec(examples("own-model.md")[0].replace("    }\n)", "    }, client=client)"), names | {"np": np, "client": client})
    assert sweep.open("notebook.zarr").sizes["evaluation"] == 60
    assert names["matches"].sizes["rank"] == 10 and (tmp_path / "progress.png").exists()


@pytest.mark.slow
def test_the_notebook_example_runs_in_a_real_kernel(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    cells = (
        "import numpy as np, sweep",
        examples("own-model.md")[0],
        "print(runs.sizes['evaluation'], sweep.report('notebook.zarr').answer)",
    )
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=200).execute(cwd=str(tmp_path), env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    assert notebook.cells[-1].outputs[0].text.startswith("60 The ")


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_table_on_a_page_is_accepted(page):
    for words in (words for script in examples(page, "sh") for words in commands(script)):
        COMMANDS[words[0]].make_context(words[0], words[1:])
    for text in examples(page, "toml"):
        content = {"model": {"name": "sir"}} | tomllib.loads(text)
        if content.get("target", {}).keys() == {"discrepancy", "weights"}:
            content["target"]["file"] = "seen.csv"
        sweepfile.parse(PAGES[page], content, text, {})


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_pages_and_headings(page):
    for address in re.findall(r"\]\((?!https?:)([^)]+)\)", PAGES[page].read_text()):
        name, _, heading = address.partition("#")
        target = PAGES[page].parent / (name or page)
        assert target.exists(), address
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], address
    assert page == "README.md" or f"docs/{page}" in PAGES["README.md"].read_text()


def test_the_public_interface_is_what_the_manual_describes():
    text = "".join(path.read_text() for path in PAGES.values())
    assert set(re.findall(r"`sweep\.(\w+)", PAGES["commands.md"].read_text())) == {*dir(sweep), "testing"}
    assert all(getattr(sweep, name) for name in dir(sweep))
    for name, command in COMMANDS.items():
        assert f"`sweep {name}" in PAGES["commands.md"].read_text()
        for option in (one for one in command.params if one.param_type_name == "option"):
            assert option.help, f"{name} {option.opts}"
    for table in (*vars(sweepfile).values(), *vars(analysis_tables).values()):
        for key, field in getattr(table, "model_fields", {}).items():
            assert re.search(rf"[`\[]{field.alias or key}\b|\b{key} =", text), key


def test_the_architectures_sixth_composition_passes_the_contract():
    names = dict(vars(comparators))
    exec(textwrap.dedent(examples("architecture.md")[0]), names)
    contract = type("Contract", (MethodContract,), {"method": names["AdaptiveGrowingCRN"]})()
    contract.test_it_resumes_from_stored_results()
