"""Text in figures. Metadata is shown as it is, and only what a user types can be mathematics."""

import contextlib
import logging
import re
import textwrap
import warnings
from collections.abc import Iterator

# As in Pandoc, so that "from $5 to $6" is no formula.
_FORMULA = re.compile(r"(?<!\\)(\$(?!\s)[^$]+(?<![\s\\])\$)(?!\d)")
_MISSING_GLYPH = re.compile(r"Glyph (\d+) .*missing from")
_log = logging.getLogger(__name__)


def plain(text: str, *, width: int | None = None) -> str:
    """Text that matplotlib shows as it is, neither as mathematics nor, for its leading underscore, hidden."""
    text = textwrap.fill(text, width, break_on_hyphens=False) if width else text
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def typed(text: str, *, width: int | None = None) -> str:
    r"""The same, but with formulas between dollar signs.

    >>> print(typed(r"$p = 10^{-3}$, from $5 to $6"))
    $p = 10^{-3}$, from \$5 to \$6
    """
    from matplotlib.mathtext import MathTextParser

    if len(parts := _FORMULA.split(text)) == 1:
        return plain(text, width=width)
    shown = "".join(part if index % 2 else plain(part.replace(r"\$", "$")) for index, part in enumerate(parts))
    try:
        for formula in parts[1::2]:
            MathTextParser("path").parse(formula)
    except ValueError:
        _log.warning("matplotlib cannot set the formula in %r, so it is shown as typed.", text)
        return plain(text, width=width)
    return shown


@contextlib.contextmanager
def one_warning_of_missing_glyphs() -> Iterator[None]:
    """matplotlib gives one for each character and each time that it is drawn."""
    missing: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        codes = re.findall(r"does not have a glyph .*\[U\+(\w+)\]", record.getMessage())
        missing.update(chr(int(code, 16)) for code in codes)
        return not codes

    # Text with a formula complains through a log, and other text through warnings.
    formulas = logging.getLogger("matplotlib.mathtext")
    with contextlib.ExitStack() as undo:
        formulas.addFilter(is_news)
        undo.callback(formulas.removeFilter, is_news)
        caught = undo.enter_context(warnings.catch_warnings(record=True))
        warnings.filterwarnings("always", "Glyph .*missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield
    for one in caught:
        if match := _MISSING_GLYPH.match(str(one.message)):
            missing.add(chr(int(match[1])))
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    if missing:
        _log.warning(
            "The font lacks the characters %r, which are drawn as boxes. Set font.family in a matplotlibrc file to a "
            "font that has them.",
            "".join(sorted(missing)),
        )
