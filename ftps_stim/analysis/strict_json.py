"""JSON that every parser reads."""

import json
from typing import Any

_WORDS = {"NaN": "nan", "Infinity": "inf", "-Infinity": "-inf"}


def dumps(value: Any, *, indent: int | None = 2) -> str:
    """The text of `value`. JSON has no NaN or infinity, so those become strings that `float` reads back.

    >>> dumps({"bias": [float("inf"), float("nan")]}, indent=None)
    '{"bias": ["inf", "nan"]}'
    """
    return json.dumps(json.loads(json.dumps(value), parse_constant=_WORDS.__getitem__), indent=indent)
