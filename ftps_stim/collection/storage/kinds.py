"""Keeping apart the shots that share a strong id, but were decoded in different ways."""

import hashlib
import json
import re
import textwrap
from typing import NamedTuple

_RENEWED = re.compile(r"-new[0-9a-f]{8}$")


class Kind(NamedTuple):
    """A strong id, and what it does not cover of the decoder. Only shots of one kind add."""

    strong_id: str
    edges: int
    digest: str | None
    approximations: tuple[str, ...]
    is_learned: bool

    def difference(self, other: "Kind") -> str | None:
        """How two decoders differ, in words that follow "decoded"."""
        if self.edges != other.edges:
            return f"with errors split into edges in different ways (revisions {self.edges} and {other.edges})"
        if self.digest != other.digest:
            return f"on different graphs or scales (digests {self.digest or 'none'} and {other.digest or 'none'})"
        if self.approximations != other.approximations:
            odd = min(set(self.approximations) ^ set(other.approximations), default="them in this order")
            return f"with different approximations (only one lists {textwrap.shorten(odd, 60, placeholder='...')!r})"
        if self.is_learned != other.is_learned:
            return "after a sampler that learned from the rule and after one that did not"
        return None

    @property
    def renewed_id(self) -> str:
        """The id of rows that are written beside those of an older kind, so that `sinter combine` keeps them apart."""
        decoding = json.dumps([self.edges, self.digest, self.approximations, *["learned"] * self.is_learned])
        return f"{self.strong_id}-new{hashlib.sha256(decoding.encode()).hexdigest()[:8]}"

    @property
    def older_id(self) -> str:
        """The id that readers give it beside a later kind, since reports tell tasks apart by their ids."""
        mark = hashlib.sha256(repr(self.approximations).encode()).hexdigest()[:4] if self.approximations else ""
        return f"old{self.edges}{'l' * self.is_learned}{mark}{self.digest or ''}-{self.strong_id}"


def original_id(filed: str) -> str:
    """The strong id of a row, which may have been renewed."""
    return _RENEWED.sub("", filed)
