"""The JSON Schema of a sweep file, with which editors complete and check it.

It is derived from the tables that check the file, and then widened by the shorthands that their validators accept.
`python -m sweep.cli.json_schema > sweeps/sweep.schema.json` writes the copy that is shipped.
"""

import json
from typing import Any

from .. import plugins
from ..base.prior_table import PriorTable
from ..sweepfile.model_table import SimulatorKeys
from ..sweepfile.schema import Content, RaceTable

_DURATIONS = ("time_limit", "checkpoint", "time")


def _any_of(*kinds: dict[str, Any]) -> dict[str, Any]:
    return {"anyOf": list(kinds)}


def _widened(node: Any, key: str = "") -> Any:
    """Allow one value for a list and text for a duration. Drop what TOML cannot say, and the generated titles."""
    if isinstance(node, list):
        return [_widened(one, key) for one in node if one != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    named = {
        k: {name: _widened(one, name) for name, one in node[k].items()} for k in ("properties", "$defs") if k in node
    }
    dropped = ("title", "required", "format", *named)
    node = {k: _widened(one, key) for k, one in node.items() if k not in dropped and one is not None} | named
    if node.get("type") == "array" and "items" in node and key not in ("command", "problem"):
        return _any_of(node, node["items"])
    return _any_of(node, {"type": "string"}) if key in _DURATIONS and node.get("type") == "number" else node


def _range_table(table: dict[str, Any]) -> dict[str, Any]:
    """Add a prior's keys, with a list of values for an array, and SciPy's arguments if it has a distribution."""
    numbers = _widened({"type": "array", "items": {"type": "number"}})
    keys = PriorTable.model_json_schema()["properties"]
    keys["scale"] = _any_of(keys["scale"], {"type": "number"})
    keys = {key: _widened({"type": "array", "items": kind}) for key, kind in keys.items()}
    keys |= table["properties"] | {"choices": {"type": "array"}}
    rule = {"if": {"required": ["distribution"]}, "else": {"propertyNames": {"enum": sorted(keys)}}}
    return table | rule | {"properties": keys, "additionalProperties": numbers}


def sweep_file_schema() -> dict[str, Any]:
    """Build the schema. No key is required, since a problem may inherit any of them."""
    schema: dict[str, Any] = _widened(Content.model_json_schema())
    top, tables = schema["properties"], schema["$defs"]
    names = {kind: {"type": "string", "examples": list(plugins.installed(kind))} for kind in ("method", "model")}
    tables["ModelTable"]["properties"] |= _widened(SimulatorKeys.model_json_schema())["properties"]
    for key in SimulatorKeys.model_fields:  # A model may have an option of its own by any of these names.
        tables["ModelTable"]["properties"][key] = _any_of(tables["ModelTable"]["properties"][key], {})
    tables["ModelTable"]["properties"]["name"] = names["model"]
    tables["TargetTable"]["properties"]["columns"] = {"type": ["string", "array", "object"]}

    options = {
        key: {"description": field.description or ""}
        for point in plugins.installed("method").values()
        for key, field in point.load().Options.model_fields.items()
    }
    counts = _widened({"type": "array", "items": {"type": "integer", "minimum": 0}})
    methods = _widened({"type": "array", "items": names["method"]})
    tables["GridTable"] = {"type": "object", "properties": options | {"method": methods, "budget": counts}}
    top["grid"], top["budget"] = _widened({"type": "array", "items": {"$ref": "#/$defs/GridTable"}}), counts
    top["repeats"] = _any_of(top["repeats"], _widened(RaceTable.model_json_schema()))
    tables["RangeTable"] = _range_table(tables["RangeTable"])
    pair = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    top["parameters"]["additionalProperties"] = _any_of({"$ref": "#/$defs/RangeTable"}, pair, {"type": "number"})
    own = tables["ProblemTable"]["properties"]
    own |= {key: top[key] for key in ("model", "parameters", "target", "metrics", "repeats", "grid")}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "A trajsweep sweep file", **schema}


if __name__ == "__main__":
    print(json.dumps(sweep_file_schema(), indent=1, sort_keys=True))
