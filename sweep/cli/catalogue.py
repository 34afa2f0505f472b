"""What is ready to use: the files that `sweep init` writes, and the plug-ins that `sweep list` shows."""

import inspect
import json
import re
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from .. import plugins
from ..base.terminal import table
from ..errors import InputError
from ..store.format.files import writing_to

DEFAULT = "quick"
_READY = Path(str(files("sweep.sweeps")))


SCHEMA = "sweep.schema.json"


def ready_files() -> dict[str, Path]:
    return {path.stem: path for path in [*sorted(_READY.glob("*.toml")), *sorted(_READY.glob("clusters/*.toml"))]}


def _named_in(tables: dict[str, Any]) -> list[str | None]:
    """List what may be a file in the [model] of a sweep file, or of one of its problems."""
    model = tables.get("model", {})
    code = [plugins.file_of(model.get(key, ""), _READY) for key in ("function", "allowed")]
    return [*code, *model.get("command", ())]


def _with_its_files(name: str, folder: Path) -> dict[Path, bytes]:
    if name == "schema":
        return {folder / SCHEMA: (_READY / SCHEMA).read_bytes()}
    text = ready_files().get(name, _READY / f"{DEFAULT}.toml").read_text(encoding="utf-8")
    text = text.replace(f'name = "{DEFAULT}"', f'name = "{name}"')
    content = tomllib.loads(text)
    named = [file for tables in [content, *content.get("problem", ())] for file in _named_in(tables)]
    named += [f"data/{path.name}" for path in sorted(_READY.glob("data/*")) if f"data/{path.name}" in text]
    files = {folder / one: (_READY / one).read_bytes() for one in named if one and (_READY / one).is_file()}
    return {folder / f"{name}.toml": text.encode(), **files}


def lacking_data(file: Path) -> list[str]:
    """Files that a ready sweep names, and that are not ours to ship."""
    outputs = tomllib.loads(file.read_text(encoding="utf-8")).get("target", {}).get("outputs", {})
    return [one["file"] for one in outputs.values() if not (file.parent / one["file"]).exists()]


def write_ready(name: str, folder: Path) -> list[Path]:
    """Write a ready file, the files that it names and any stand-in. Another name gets the default sweep."""
    name = name.removesuffix(".toml")
    if not re.fullmatch(r"\w[\w .-]{0,99}", name):
        raise InputError(f"{name!r} cannot name a sweep file; use letters, digits, spaces, dots and dashes")
    wanted = _with_its_files(name, folder)
    if (stand_in := f"{name}-stand-in") in ready_files():
        wanted |= _with_its_files(stand_in, folder)
    with writing_to(folder):
        for number, (path, data) in enumerate(wanted.items()):
            if path.exists() and (number == 0 or path.read_bytes() != data):
                raise InputError(f"{path}: already exists, and is left as it is")
        for path, data in wanted.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(data)
    return list(wanted)


def listing() -> str:
    sections = []
    for kind in ("method", "model"):
        sections.append(f"{kind.capitalize()}s")
        for name, point in plugins.installed(kind).items():
            try:
                plugin = point.load()
            except Exception as error:
                sections.append(f"{name}: cannot be loaded: {error}")
                continue
            rows = [
                ["", key, ", ".join(map(str, side.choices)), "searched"]
                if side.choices
                else ["", key, f"{side.low:g} to {side.high:g}", f"searched, on a {side.scale} scale"]
                for key, side in getattr(plugin, "parameters", {}).items()
            ]
            rows += [
                ["", key, f"{value:g}", "unless [parameters] gives it"]
                for key, value in getattr(plugin, "defaults", {}).items()
            ]
            for key, field in plugin.Options.model_fields.items():
                default = "required" if field.is_required() else json.dumps(field.default, default=str)
                rows.append(["", key, default, field.description or ""])
            about = (inspect.getdoc(plugin) or "").partition("\n")[0]
            sections.append(f"{name}: {about}" + (f"\n{table(rows, left=4)}" if rows else ""))
    rows = [
        ["", name, path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")]
        for name, path in ready_files().items()
    ]
    rows.append(["", "schema", "The JSON Schema of a sweep file, for editors."])
    return "\n\n".join([*sections, f"Files that `sweep init NAME` writes\n{table(rows, left=3)}"])
