"""Commands that look after a store."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..base.terminal import printable, say, size
from ..errors import InputError, plural
from .common import Methods, Problem, Store


def status(
    store: Store,
    errors: Annotated[bool, typer.Option("--errors", help="List every failed run with its traceback.")] = False,
    problem: Problem = None,
) -> None:
    """Count done, failed and missing runs. It works while a sweep is going."""
    from ..reporting.status import status as describe
    from ..store import problems

    opened = problems.Store(store)
    print(describe(opened.select(problem), errors, list(opened.earlier) if not problem else ()))


def verify(store: Store, problem: Problem = None) -> None:
    """Check every chunk against its checksum. The next `sweep run` redoes the damaged runs."""
    from ..store.upkeep.verify import verify as verify_store

    findings = verify_store(store, problem)
    for ledger, damaged, cause in findings.runs:
        place = f", on {ledger.problem}" if ledger.manifest.problem else ""
        print(printable(f"{damaged.id}  {damaged.describe()}{place}: {cause}"))
    for cause in findings.others:
        print(cause)
    print(
        f"Checked {plural(findings.checked, 'run')}: {f'{len(findings.runs):,} damaged' if findings else 'no damage'}."
    )
    if findings.runs and not findings.marked:
        say("The store is packed, read-only or in use, so nothing was marked. Verify it again where it can be written.")
    elif findings:
        say("The next `sweep run` mends the store. A run of an earlier problem is redone by that problem's sweep file.")
    if findings:
        raise typer.Exit(1)


def pack(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A finished store.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="By default STORE.zip.")] = None,
) -> None:
    """Copy a finished store into one file, which every reading command accepts."""
    from ..store.format.files import address_of, local_stand_in
    from ..store.upkeep.pack import pack as pack_store

    folder = local_stand_in(store)
    output = output or Path(f"{os.path.abspath(folder) if folder.name in ('', '..') else folder}.zip")
    pack_store(address_of(store), output)
    print(printable(f"{output} ({size(output.stat().st_size)})"))


def merge(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...", help="Two or more stores, which are only read.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The new store.")],
) -> None:
    """Join stores into a new one. A run that several of them have counts once."""
    from ..store.upkeep.merge import merge as merge_stores

    summary, notes = merge_stores(stores, output)
    for note in notes:
        say(f"Note: {note}")
    print(printable(summary))


def drop(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="A store's folder.")],
    method: Methods = None,
    problem: Problem = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Remove a method's or a problem's runs, and free their space. It says what would go, and asks first."""
    from ..store.upkeep.drop import dropping

    with dropping(store, method or (), problem) as chosen:
        if not (description := chosen.describe()):
            print(printable(f"{store} has no such runs."))
            return
        print(printable(description), flush=True)
        if not (yes or (sys.stdin and sys.stdin.isatty())):
            raise InputError(f"{store}: nothing was removed, since there is no terminal to ask at; add --yes")
        if not (yes or typer.confirm("Remove them?", err=True)):
            say("Nothing was removed.")
            raise typer.Exit(1)
        chosen.carry_out()
    say("Removed. A sweep file that still asks for these runs will make them again.")
