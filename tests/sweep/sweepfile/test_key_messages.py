"""A wrong value of any key gets a message in the user's own terms, and never in Pydantic's."""

import re
from pathlib import Path
from typing import Annotated

import pytest
from pydantic import Field

from sweep import InputError, Options, plugins
from sweep.sweepfile.decoding import validate
from sweep.sweepfile.model_table import SimulatorKeys
from sweep.sweepfile.schema import Content, ProblemTable, RaceTable

WRONG = [-1, 0.5, float("nan"), True, "", "x" * 200, [], [-1], ["x"] * 200, [[]], [{"k": 1}], {}, {"k": -1}, {"k": {}}]
WRONG += [{"k": [None]}, {"k": {"k": "x"}}, {"k": {"low": "x"}}]
PYDANTICS = r"constrained|function-|literal\[|(dict|list|union|tuple)\[|instance of|[Dd]ictionary|validation|pattern"
PYDANTICS += r"|\b(Input|String|List|Value error)\b|[a-z]Table"


def keys_of(schema):
    for name, field in schema.model_fields.items():
        yield (field.alias or name,)
        if isinstance(field.annotation, type) and hasattr(field.annotation, "model_fields"):
            yield from ((name, *inner) for inner in keys_of(field.annotation))


def test_no_message_has_a_name_of_pydantics():
    options = [point.load().Options for kind in ("method", "model") for point in plugins.installed(kind).values()]
    messages = 0
    for schema in (Content, ProblemTable, RaceTable, SimulatorKeys, *options):
        for keys, value in ((keys, value) for keys in keys_of(schema) for value in WRONG):
            for key in reversed(keys):
                value = {key: value}
            rest = {Content: {"model": {"name": "sir"}}, RaceTable: {"max": 9}}.get(schema, {})
            try:
                validate(schema, rest | value, Path("f"))
            except InputError as error:
                messages += 1
                place = str(error).split(": ")[1]
                assert not re.search(PYDANTICS, str(error)), error
                assert " " in place or set(place.split(".")) <= {*keys, "k", "low"}, error
    assert messages > 1000


class Inner(Options):
    depth: int = 1


Positive = Annotated[float, Field(gt=0)]


class Mixed(Options):
    size: Positive | dict[str, Positive] = 1
    parts: int | dict[str, list[Inner]] = 1
    pair: Annotated[list[float], Field(min_length=2)] | None = None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"size": -1}, "size: should be greater than 0 (got -1)"),
        ({"size": "big"}, "size: should be a valid number, or should be a valid table (got 'big')"),
        ({"size": {"cases": 1, "deaths": -1}}, "size.deaths: should be greater than 0 (got -1)"),
        ({"size": {"cases": {"low": 1}}}, "size.cases: should be a valid number (got {'low': 1})"),
        ({"parts": {"a": [{"dept": 1}]}}, "parts.a.dept: unknown key 'dept'; did you mean 'depth'?"),
        ({"pair": [1]}, "pair: should have at least 2 items, not 1 (got [1])"),
        ({"pair": []}, "pair: is empty; give at least one value"),
    ],
)
def test_a_key_of_several_kinds_is_judged_as_the_kind_that_was_meant(content, message):
    with pytest.raises(InputError) as raised:
        validate(Mixed, content, Path("f"))
    assert str(raised.value) == f"f: {message}"
