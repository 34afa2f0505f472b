"""Names for display, and tables in LaTeX and Markdown."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from counting import counting_sweep
from markdown_it import MarkdownIt
from matplotlib.text import Text
from support import require, snapshot, toy_sweep

import sweep
from sweep.plan.display import Display
from sweep.plan.planner import make_plans
from sweep.reporting.table_files import as_latex, as_markdown
from sweep.store.upkeep.merge import merge

SURE = "counts.py:Sure"
AWKWARD = ["[1] 50% & $x_2^3$ #1 {a} ~b", "*\\input{other.tex}*", "<b>a|b</b> `c` --d ![e](f) &amp;", "two\nlines, β"]
NAMES = {
    "methods": {SURE: "Ours $1 & <b>"},
    "settings": {"centre=0.50": "central", "centre": "middle"},
    "problems": {"early": "First week"},
}
PROBLEMS = [{"name": "early", "target": {"until": 7}}, {"name": "late"}]


def named_sweep(folder, names, **tables):
    tables = {"repeats": 3, "problem": PROBLEMS, "metrics": {"thresholds": [3.5]}, "names": names} | tables
    return counting_sweep(folder, [SURE, "random"], 20, grid={"centre": [0.5, 0.9]}, **tables)


@pytest.fixture(scope="module")
def named(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("named")
    sweep.run(named_sweep(folder, NAMES), client=client, progress=False)
    return folder / "fit.zarr"


def words_of(report):
    figures = (text.get_text() for name in report.figures for text in report.figure(name).findobj(Text))
    return "\n".join([report.answer, *figures, *(table.to_csv() for table in report.tables.values())])


@pytest.mark.slow
def test_no_figure_or_table_has_a_real_name(named, cli, tmp_path):
    across, one = words_of(sweep.report(named)), words_of(sweep.report(named, problem="early"))
    assert "First week" in across and "early" not in across and "central" in one and "middle = 0.9" in one
    for words in (across, one):
        assert "Ours $1 & <b>" in words and r"Ours \$1" in words and "counts.py" not in words and "centre" not in words
    assert cli("report", named, "-o", tmp_path / "page.html", "--tables", tmp_path, "--table-format", "tex").status == 0
    assert "Ours $1 &amp; &lt;b&gt;" in (tmp_path / "page.html").read_text()
    assert r"First week & Ours \$1 \& \textless{}b\textgreater{} &" in (tmp_path / "by-problem.tex").read_text()
    assert SURE in cli("metrics", named, "--format", "csv").out


def test_a_name_changes_no_run_and_the_file_can_give_it_at_once(named, tmp_path, cli_run):
    store = shutil.copytree(named, tmp_path / "fit.zarr")
    file, before = named_sweep(tmp_path, {"methods": {SURE: "random"}}), snapshot(store / "trajectory")
    expected = {"random", f"random ({SURE})"}
    assert set(sweep.report(store, file=file).tables["overall"].method) == expected
    assert "0 to do" in cli_run(file).err and snapshot(store / "trajectory") == before
    assert set(sweep.report(store).tables["overall"].method) == expected


def test_merged_stores_keep_their_names_apart(named, tmp_path, run):
    names = {"methods": {"counts.py:Heir": "Ours $1 & <b>", "random": "Chance"}, "problems": {"late": "First week"}}
    run(counting_sweep(tmp_path, ["counts.py:Heir", "random"], 20, repeats=3, problem=PROBLEMS, names=names))
    merge([named, tmp_path / "fit.zarr"], tmp_path / "both")
    table = sweep.report(tmp_path / "both").tables["by-problem"]
    assert set(table.problem) == {"First week (early)", "First week (late)"}
    assert set(table.method) == {"Chance", f"Ours $1 & <b> ({SURE})", "Ours $1 & <b> (counts.py:Heir)"}


@pytest.mark.slow
@pytest.mark.parametrize(("methods", "said"), [([SURE, "random"], "Ours $1"), ([SURE], "Ours $1 & <b> with central")])
def test_a_race_speaks_of_the_names(tmp_path, cli_run, methods, said):
    tables = {"repeats": {"max": 8}, "metrics": {"thresholds": [3.5]}, "grid": {"centre": [0.5, 0.9]}, "names": NAMES}
    result = cli_run(counting_sweep(tmp_path, methods, 20, **tables))
    assert result.status == 0 and said in result.out and "counts.py" not in result.out


@pytest.mark.slow
def test_the_report_of_two_objectives_has_them_too(tmp_path, run):
    content = {"model": {"name": "arc"}, "target": {"minimise": ["h1", "h2"]}, "names": {"methods": {"MO-E-EI": "EI"}}}
    words = words_of(sweep.report(run(content | {"grid": {"method": "MO-E-EI", "budget": 70}}, tmp_path / "front")))
    assert "EI comes first" in words and "MO-E" not in words


def test_a_setting_is_found_however_its_values_are_written():
    display = Display(
        settings={'step=1e-1, kind = "a, b"': "both", "on = true": "on", "kind = wide": "wide", "n": "size"}
    )
    values = {"step": 0.1, "kind": "a, b", "on": True, "n": 3}
    assert display.setting(values, values) == "both, on, size = 3" and display.setting(values, ["step"]) == "both"
    assert display.setting(values | {"kind": "wide"}, ["step", "kind"]) == "wide, step = 0.1"


@pytest.mark.parametrize(
    ("text", "status", "message"),
    [
        ('[names.methods]\nrandon = "R"', 0, "names.methods: unknown method 'randon'; did you mean 'random'?"),
        ('[names.settings]\n"mood = fin" = "R"', 0, "did you mean 'mood = fine'?"),
        ('[names.problems]\ntoi = "R"', 0, "did you mean 'toy'?"),
        ('[names.methods]\na = "R"\nb = "R"', 2, "names.methods: has the name 'R' twice"),
        ('[names.methods]\nrandom = " "', 2, "has an empty name"),
        ('[names.methods]\nmine.py = "R"', 2, "put a key that has a dot in quotes"),
        ("[names.methods]\nrandom = 1", 2, "names.methods.random"),
        ('[names.method]\nrandom = "R"', 2, "did you mean 'methods'?"),
    ],
)
def test_a_wrong_name_is_pointed_out(tmp_path, cli, text, status, message):
    result = cli("plan", toy_sweep(tmp_path, top=text), "--pilot", 0)
    assert result.status == status and message in result.err and "toy.toml" in result.err


def test_a_problem_cannot_take_anothers_name(tmp_path):
    with pytest.raises(sweep.InputError, match="another problem is called 'late'"):
        make_plans(named_sweep(tmp_path, {"problems": {"early": "late"}}))


def test_an_option_called_names_is_still_an_option(tmp_path):
    (tmp_path / "own.py").write_text("def simulate(rate, seed, names='a'):\n    return [rate] * 12")
    file = counting_sweep(tmp_path, "random", model={"function": "own.py:simulate"}, grid={"names": ["a", "b"]})
    assert [run.setting.values["names"] for run in make_plans(file)[0].runs] == ["a", "b"]


TABLE = pd.DataFrame(
    {
        "best_settings": AWKWARD,
        "lead": [-0.12345, 2.0, np.nan, np.inf],
        "p": [1.5e-7, 0.5, 1.0, 0.0],
        "seed": [2**62 + 1, 1, 2, 3],
        "median": [120.0, 40.0, np.nan, 7.0],
    }
)


def test_markdown_gives_back_the_text_and_nothing_else():
    cells = [token for token in MarkdownIt("js-default").parse(as_markdown(TABLE)) if token.type == "inline"]
    assert {child.type for cell in cells for child in cell.children} == {"text"}
    rows = np.reshape(["".join(child.content for child in cell.children) for cell in cells], (5, 5))
    assert rows[:, 0].tolist() == ["best_settings", *(text.replace("\n", " ") for text in AWKWARD)]
    assert rows[1, 1:].tolist() == ["-0.123", "1.5e-07", str(2**62 + 1), "120"]
    assert rows[3, 1:].tolist() == ["", "1.000", "2", ""]


def test_latex_escapes_the_text_and_compiles(tmp_path):
    lines = as_latex(TABLE).splitlines()
    assert lines[5].startswith(r"{[}1{]} 50\% \& \$x\_2\textasciicircum{}3\$ \#1 \{a\} \textasciitilde{}b & $-0.123$")
    assert r"$1.5 \times 10^{-7}$" in lines[5] and lines[6].startswith(r"{*}\textbackslash{}input\{other.tex\}{*} &")
    require(shutil.which("pdflatex"), "needs pdflatex, with the package booktabs")
    (tmp_path / "table.tex").write_text(as_latex(TABLE))
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and b"Missing character" not in (tmp_path / "paper.log").read_bytes(), done.stdout


def test_a_format_without_a_folder_is_refused(named, cli):
    result = cli("report", named, "--table-format", "md")
    assert result.status == 2 and "--tables" in result.err
