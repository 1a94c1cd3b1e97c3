"""What is to be redacted, and in which languages that can be done. Light to import."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from asr.redaction.wording import patterns

Kind = Literal["numbers", "emails", "names"]
_VERSION = 2  # Raised when the same rules find more, so that stored transcripts are searched again.


@dataclass(frozen=True)
class Rules:
    """`model` is that for names, which knows `name_languages`. `columns` are a manifest's."""

    kinds: tuple[Kind, ...] = ()
    terms: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    model: str | None = None
    name_languages: tuple[str, ...] = ()

    @cached_property
    def name(self) -> str:
        """Such as `names,numbers #1f0c2a9b v1`. It spells out no term."""
        details = repr((sorted(self.terms), sorted(self.columns), self.model)).encode()
        kinds = [*sorted(self.kinds), *["terms"] * bool(self.terms), *["columns"] * bool(self.columns)]
        return f"{','.join(kinds)} #{hashlib.sha256(details).hexdigest()[:8]} v{_VERSION}"

    def refusal(self, language: str) -> str | None:
        """Why a language cannot be redacted, if so."""
        for kind in self.kinds:
            if language not in (covered := self.name_languages if kind == "names" else patterns()):
                return f"{kind} cannot be redacted in the language {language!r}, only in {', '.join(covered)}"
        return None
