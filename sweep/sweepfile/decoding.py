"""Reading text and TOML as people save them, and saying what is wrong with them."""

import codecs
import datetime
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ValidationError

from ..errors import InputError, unknown

MAX_BYTES = 16 * 2**20
Schema = TypeVar("Schema", bound=BaseModel)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PYDANTICS_WORDS = re.compile(
    r"^(Value error,|Assertion failed,|[A-Z]\w+(?= should)) | or instance of \w+| after validation"
)
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def decode(data: bytes, legacy: str = "utf-8") -> str:
    """Text with plain line ends. Bytes that are not Unicode are read in the `legacy` encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(legacy if encoding == "utf-8" else encoding, errors="replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            is_large = os.fstat(file.fileno()).st_size > limit
            data = b"" if is_large else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if is_large or len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MB")
    return data


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """A file's content and its text."""
    text = decode(read_bytes(path))
    # Text pasted from a web page is often indented with no-break spaces.
    text = re.sub(r"(?m)^[ \t\u00a0]+", lambda indent: indent[0].replace("\u00a0", " "), text)
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f"\n  {text.split(chr(10))[int(place[1]) - 1].strip()[:100]}" if place else ""
        raise InputError(f"{path}: not valid TOML: {error}{line}") from None
    if "\ufffd" in repr(content):  # In a comment, such bytes do no harm.
        number = next((n for n, line in enumerate(text.split("\n"), 1) if "\ufffd" in line.split("#")[0]), "?")
        raise InputError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")
    return content, text


def seconds(value: object) -> float:
    """A positive duration: a number of seconds, or text such as "90s", "10m" or "2h"."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?)\s*(s|m|min|h|d|)\s*", str(value).lower())
    if not match or not 0 < float(match[1]) < 1e9:
        raise ValueError('should be a positive number of seconds, or text such as "90s", "10m" or "2h"')
    return float(match[1]) * _SECONDS[match[2]]


def as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _moment(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:[\d.]+)?)?", value):
        value = datetime.datetime.fromisoformat(value)
    if isinstance(value, bool) or not isinstance(value, int | float | datetime.date):
        raise ValueError("should be a number, or a date such as 2020-03-17")
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None) if value.time() != datetime.time() else value.date()
    return value


Moment = Annotated[float | datetime.datetime | datetime.date, BeforeValidator(_moment)]


Duration = Annotated[float, BeforeValidator(seconds)]


def validate(schema: type[Schema], content: Mapping[str, Any], path: Path, table: str = "") -> Schema:
    """Check content against a schema. An error names the file, the key and the cause."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, schema, content, table)}") from None


def explain(error: ValidationError, schema: type[BaseModel], content: Mapping[str, Any], table: str = "") -> str:
    """Put the most telling of Pydantic's complaints about some content as "key: cause", in the user's own terms."""
    problems = [(_place_in(content, one), one) for one in error.errors()]
    # A misspelt key also shows up as a missing one, and the misspelling is the better clue.
    first = min(problems, key=lambda pair: pair[1]["type"] != "extra_forbidden")[0]
    # Each kind of value that a key allows complains by itself. The kind that got furthest is the one that was meant.
    place = max((other for other, _ in problems if other[: len(first)] == first), key=len)
    here = [one for other, one in problems if other == place]
    here = [one for one in here if not one["type"].endswith(("_type", "literal_error", "instance_of"))] or here
    names = [part for part in place if isinstance(part, str)]
    if here[0]["type"] == "extra_forbidden":
        cause = unknown("key", names[-1], _fields_at(schema, names[:-1]))
    elif here[0]["type"] == "missing":
        cause = "is required"
    elif here[0]["type"] == "too_short" and not here[0]["input"]:
        cause = "is empty; give at least one value"
    else:
        causes = (_PYDANTICS_WORDS.sub("", one["msg"]).replace("dictionary", "table") for one in here)
        cause = ", or ".join(dict.fromkeys(causes))
        if names:
            cause += f" (got {repr(here[0]['input'])[:60]})"
    key = ".".join(filter(None, [table, *names]))
    return f"{key}: {cause}" if key else cause


def _place_in(content: Any, problem: Mapping[str, Any]) -> list[str | int]:
    """Follow a problem's location through the content, which leaves out the names that Pydantic gives to types."""
    place: list[str | int] = []
    for part in problem["loc"]:
        is_key = isinstance(content, Mapping) and part in content
        if is_key or (isinstance(content, list) and isinstance(part, int) and part < len(content)):
            place.append(part)
            content = content[part]
    is_about_a_key = problem["type"] in ("missing", "extra_forbidden")
    if is_about_a_key and place[-1:] != [problem["loc"][-1]]:
        place.append(problem["loc"][-1])
    return place


def _fields_at(schema: Any, names: list[str]) -> list[str]:
    """Give the keys that are allowed in the table that `names` leads to."""
    for name in names:
        if name in schema.model_fields:
            schema = next(_tables_in(schema.model_fields[name].annotation), schema)
    return [field.alias or name for name, field in schema.model_fields.items()]


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)
