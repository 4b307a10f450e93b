"""Writes docs/tutorial.ipynb from docs/tutorial.md, so that the two say the same."""

import json
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def notebook(page: str) -> str:
    """A cell for each `python` block and for the text between. The page's pictures are left for the cells to draw."""
    pieces = re.split(r"^```python\n(.*?)^```$", re.sub(r"^!\[.*\n", "", page, flags=re.M), flags=re.M | re.S)
    kinds: list[dict[str, object]] = [
        {"cell_type": "markdown"},
        {"cell_type": "code", "execution_count": None, "outputs": []},
    ]
    cells = [
        {**kinds[index % 2], "id": f"cell-{index}", "metadata": {}, "source": piece.strip().splitlines(keepends=True)}
        for index, piece in enumerate(pieces)
        if piece.strip()
    ]
    metadata = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
    whole = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(whole, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    PAGE.with_suffix(".ipynb").write_text(notebook(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
