"""What DEST is redacted for. It is kept in DEST, so that every later job and correction follows it.

_rehear/redaction.json    the kinds, the columns, the model, and the path of the terms, never the terms
"""

import json
import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime

from pydantic import BaseModel, ValidationError

from asr.errors import InputError
from asr.keywords.term_files import read_terms
from asr.redaction.model import DEFAULT_MODEL, NamesModel
from asr.redaction.rules import Kind, Rules
from jobs.storage import store_for

_HIDDEN = "[REDACTED]"


class Policy(BaseModel, frozen=True):
    version: int = 1
    kinds: tuple[Kind, ...] = ()
    columns: tuple[str, ...] = ()
    terms_file: str | None = None
    model: str | None = None
    swept_for: str | None = None
    """The name of the rules for which all of DEST was last searched, also what belongs to no recording."""
    swept_until: datetime = datetime.fromtimestamp(0, UTC)
    """The time of the last correction that was then searched together with its recording."""

    @staticmethod
    def of(root: str) -> "Policy":
        try:
            policy = Policy.model_validate_json(store_for(root).read(_uri(root)))
        except (FileNotFoundError, NotADirectoryError):
            return Policy()
        except ValidationError:
            raise InputError(
                f"{_uri(root)} is damaged: delete it, and give the --redact flags again"
            ) from None
        if policy.version > 1:
            raise InputError(f"{_uri(root)} was written by a newer Rehear: upgrade this one")
        return policy

    def save(self, root: str) -> None:
        store_for(root).write({_uri(root): self.model_dump_json().encode()}, f"{root}/_rehear/drafts")

    def extended(
        self, kinds: Iterable[Kind], columns: Iterable[str], terms_file: str | None, model: str | None
    ) -> "Policy":
        """A job adds kinds and columns, and may name other terms or another model. It takes nothing away."""
        all_kinds = tuple(sorted({*self.kinds, *kinds}))
        return Policy(
            kinds=all_kinds,
            columns=tuple(sorted({*self.columns, *map(column_key, columns)})),
            terms_file=terms_file or self.terms_file,
            model=(model or self.model or DEFAULT_MODEL) if "names" in all_kinds else None,
            swept_for=self.swept_for,
            swept_until=self.swept_until,
        )

    def rules(self, *, download: bool = True) -> Rules | None:
        if not (self.kinds or self.columns or self.terms_file):
            return None
        try:
            terms = tuple(read_terms(self.terms_file)) if self.terms_file else ()
        except InputError as error:
            raise InputError(f"{error}. It has the terms to redact (--redact-terms)") from None
        if not self.model:
            return Rules(self.kinds, terms, self.columns)
        model = NamesModel(self.model, download=download)
        return Rules(self.kinds, terms, self.columns, model.pinned, model.languages)


def column_key(name: str) -> str:
    """`Caller name` and `caller-name` are one, as a later manifest may spell it otherwise."""
    return "_".join(re.findall(r"[^\W_]+", name.lower())) or name


def parted(metadata: str | None, columns: Collection[str]) -> tuple[str | None, str | None]:
    """A row's metadata with a tag in `columns`, and what those held, a value a line."""
    if not (metadata and columns):
        return metadata, None
    cells = json.loads(metadata)
    named = {name: cell for name, cell in cells.items() if column_key(name) in columns and cell != _HIDDEN}
    hidden = json.dumps(cells | dict.fromkeys(named, _HIDDEN), ensure_ascii=False, sort_keys=True)
    return hidden, "\n".join(named.values()) or None


def _uri(root: str) -> str:
    return f"{root}/_rehear/redaction.json"
