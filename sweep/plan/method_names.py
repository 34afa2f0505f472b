"""Finding the methods that a user means, among those of a sweep file or a store."""

from collections.abc import Iterable

from ..errors import InputError, joined, unknown


def methods_named(given: Iterable[str], known: Iterable[str]) -> set[str]:
    """Give the methods with these names. Letter case may differ, and a class's name will do without its file."""
    known, found = list(dict.fromkeys(known)), set()
    for name in given:
        alike = [one for one in known if name.casefold() in (one.casefold(), one.rpartition(":")[2].casefold())]
        matches = [name] if name in known else alike
        if not matches:
            raise InputError(unknown("method", name, known))
        if matches[1:]:
            raise InputError(f"{name!r} could be any of {joined(matches)}; give the whole name")
        found.add(matches[0])
    return found
