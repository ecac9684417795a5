"""Values and `KEY=VALUE` as they are typed on a command line."""

import re
import tomllib
from typing import Any

from epifate.errors import InputError, quoted


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE` from a command line. Nothing after the `=` removes the key."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"found {quoted(text)}, wanted KEY=VALUE, such as disease.r0=1.8")
    return key.strip(), parse_value(value) if value.strip() else None


def parse_value(text: str) -> Any:
    """A value as TOML has it. Anything else is text, so that words need no quotes."""
    if text.count("[") + text.count("{") < 10_000 and "\n" not in text:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            pass
    # TOML refuses `.5` and `5.`, which people type.
    if re.fullmatch(r"\s*[-+]?(\d+\.|\.\d+)([eE][-+]?\d+)?\s*", text):
        return float(text)
    return text.strip()
