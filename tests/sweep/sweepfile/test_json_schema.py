"""The JSON Schema that editors use accepts what the product accepts, and catches common slips."""

import json
import re
import tomllib

import pytest
from jsonschema import Draft202012Validator
from support import ROOT

from sweep.cli.json_schema import sweep_file_schema

SHIPPED = json.loads((ROOT / "sweeps/sweep.schema.json").read_text())


def errors(text):
    content = json.loads(json.dumps(tomllib.loads(text), default=str))  # Editors take a date for text.
    return [f"{error.json_path}: {error.message}" for error in Draft202012Validator(SHIPPED).iter_errors(content)]


def test_the_shipped_schema_is_current(tmp_path, monkeypatch, cli):
    def keys(schema):  # The rest depends on Pydantic's version.
        return {name: set(table.get("properties", ())) for name, table in (schema["$defs"] | {"": schema}).items()}

    Draft202012Validator.check_schema(SHIPPED)
    assert keys(SHIPPED) == keys(sweep_file_schema())
    monkeypatch.chdir(tmp_path)
    assert "#:schema sweep.schema.json" in cli("init", "schema").err
    assert json.loads((tmp_path / "sweep.schema.json").read_text()) == SHIPPED


def test_every_ready_file_and_example_is_valid():
    texts = [path.read_text() for path in (ROOT / "sweeps").glob("*.toml")]
    texts += [
        one for page in (ROOT / "docs").glob("*.md") for one in re.findall(r"(?s)```toml\n(.*?)```", page.read_text())
    ]
    assert len(texts) > 40 and [error for text in texts for error in errors(text)] == []


@pytest.mark.parametrize(
    "text",
    [
        "repeets = 3",
        'parallel = "asynk"',
        "parameters.a = [1, 2, 3]",
        'target.colunm = "a"',
        'grid.budget = "many"',
        "repeats = { maks = 9 }",
        "[[problem]]\nmetrics.threshold = 1",
    ],
)
def test_a_slip_is_caught(text):
    assert errors(text)
