"""Keys as a user would write them, so that a message's advice can be pasted into a sweep file."""

import json
import re
from collections.abc import Mapping


def setting(key: str, value: object) -> str:
    """Write one key and its value as TOML."""
    return f"{key if re.fullmatch('[A-Za-z][A-Za-z0-9_-]*', key) else _written(key)} = {_written(value)}"


def _written(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(setting(key, one) for key, one in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
