"""MkDocs hooks. The site's first page and its menu come from the README, and its reference from the code."""

import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File

import sweep
from sweep.cli import app

README = (Path(__file__).parent.parent / "README.md").read_text()


def on_config(config: Any) -> None:
    """Make a section of the menu from each heading under the README's manual."""
    config.nav = [{"Overview": "index.md"}]
    for section in README.partition("## Manual")[2].split("\n### ")[1:]:
        title = section.partition("\n")[0]
        config.nav.append({title: re.findall(r"\(docs/([\w-]+\.md)\)", section)})
    config.nav.append({"From the code": ["cli.md", "api.md"]})


def on_files(files: Any, config: Any) -> None:
    """Add the pages that have no file."""
    index = re.sub(r"\[([^]]+)\]\(LICENSE\)", r"\1", README).replace("](docs/", "](")
    api = "# API\n\n" + "\n\n".join(f"::: sweep.{name}" for name in sweep.__all__ if name != "__version__")
    for name, content in {"index.md": index, "api.md": api, "cli.md": _commands()}.items():
        files.append(File.generated(config, name, content=content))


def _commands() -> str:
    lines = ["# Options of the commands"]
    for name, command in typer.main.get_command(app).commands.items():
        lines += ["", f"## `sweep {name}`", "", command.help, ""]
        options = (one for one in command.params if one.param_type_name == "option")
        lines += [f"- `{', '.join(one.opts + one.secondary_opts)}`: {one.help}" for one in options]
    return "\n".join(lines)
