"""JSON that any parser reads: no NaN and no Infinity."""

import json
import math
from collections.abc import Mapping
from typing import Any

# The number of the layout of what `--json` prints.
FORMAT = 1


def dumps(content: Mapping[str, Any]) -> str:
    """`content` under the format number. A number that is not finite becomes null."""
    return json.dumps(_plain({"format": FORMAT, **content}), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
