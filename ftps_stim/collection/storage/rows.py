"""One row of sinter's CSV format."""

import dataclasses
import json
import re
from typing import Any

COLUMNS = ("shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata", "custom_counts")
HEADER = "     shots,    errors,  discards, seconds,decoder,strong_id,json_metadata,custom_counts"

SPREADSHEET_CELL = 32_767
"""The characters after which a spreadsheet cuts a cell off."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Row:
    """One row, with the meaning of its custom counts left open. `place` names its file and line."""

    shots: int
    errors: int
    discards: int
    seconds: float
    decoder: str
    strong_id: str
    metadata: Any
    counts: dict[str, int]
    place: str = ""

    @classmethod
    def of(cls, stats: Any, *, place: str) -> "Row":
        """The row of a `sinter.TaskStats`."""
        return cls(
            shots=int(stats.shots),
            errors=int(stats.errors),
            discards=int(stats.discards),
            seconds=float(stats.seconds),
            decoder=stats.decoder,
            strong_id=stats.strong_id,
            metadata=stats.json_metadata,
            counts={key: int(count) for key, count in stats.custom_counts.items()},
            place=place,
        )

    def line(self) -> str:
        """The row as sinter writes it, with its newline."""
        texts = [self.decoder, self.strong_id, _json(self.metadata), _json(self.counts) if self.counts else ""]
        quoted = ('"' + text.replace('"', '""') + '"' if re.search('[",]', text) else text for text in texts)
        return f"{self.shots:10},{self.errors:10},{self.discards:10},{self.seconds:8.3f},{','.join(quoted)}\n"


def damaged(place: str, cause: str) -> ValueError:
    """The refusal of a row that cannot be trusted."""
    return ValueError(f"{place}: {cause}. Restore the file, or delete that line; a job then samples its shots again.")


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=True)
