"""Whisper's tokens: prompts, and the way from tokens to words."""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from tokenizers import Tokenizer

from asr.errors import ModelError
from asr.language.text import separator
from asr.language.vocabulary import Vocabulary
from asr.whisper.checkpoint import Checkpoint

_PRINTABLE_BYTES = [*range(33, 127), *range(161, 173), *range(174, 256)]
# Byte-level BPE spells a printable byte as itself and the others as the characters from 256 on.
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE_BYTES} | {
    chr(256 + rank): byte for rank, byte in enumerate(sorted(set(range(256)) - set(_PRINTABLE_BYTES)))
}
_tokenizer = lru_cache(maxsize=1)(Tokenizer.from_buffer)  # The sizes up to medium share one.


class Tokens:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._tokenizer = _tokenizer(checkpoint.tokenizer_file.read_bytes())
        self._name, self._is_multilingual = checkpoint.name, checkpoint.is_multilingual
        self.end = self._mark("endoftext")
        self.start = self._mark("startoftranscript")
        self.no_speech = self._mark("notimestamps") - 1
        self.longest_text = checkpoint.config["max_target_positions"] - 8
        self.languages = {code: self._mark(code) for code in checkpoint.languages if self._is_multilingual}
        self.suppressed = [
            token for token in checkpoint.generation.get("suppress_tokens") or () if token < self.end
        ]
        self.spelling = lru_cache(maxsize=None)(self._spelling)

    def prompt(self, language: str, context: Sequence[int] = ()) -> list[int]:
        task = [self.languages[language], self._mark("transcribe")] if self._is_multilingual else []
        previous = [self._mark("startofprev"), *context] if context else []
        return [*previous, self.start, *task, self._mark("notimestamps")]

    def encode(self, text: str) -> list[int]:
        """The text's tokens. Text that looks like a control token yields none."""
        return [
            token for token in self._tokenizer.encode(text, add_special_tokens=False).ids if token < self.end
        ]

    def vocabulary(self, terms: Sequence[str], language: str) -> Vocabulary | None:
        return Vocabulary(terms, self.encode, self.spelling, language) if terms else None

    def text(self, tokens: Sequence[int]) -> str:
        return b"".join(map(self.spelling, tokens)).decode(errors="ignore")

    def starts_word(self, token: int, language: str) -> bool:
        """Where a language is written without spaces, each run of characters that a token opens is a word."""
        spelling = self.spelling(token)
        if separator(language) or spelling.startswith(b" "):
            return spelling.startswith(b" ")
        continues_character = bool(spelling) and spelling[0] & 0xC0 == 0x80
        first = spelling.decode(errors="replace")[:1]
        return bool(first) and not continues_character and unicodedata.category(first)[0] not in "PM"

    def _mark(self, name: str) -> int:
        if (token := self._tokenizer.token_to_id(f"<|{name}|>")) is None:
            raise ModelError(f"{self._name}: tokenizer.json lacks the token <|{name}|>")
        return token

    def _spelling(self, token: int) -> bytes:
        return (
            bytes(_BYTE_OF[char] for char in self._tokenizer.id_to_token(token) or "")
            if token < self.end
            else b""
        )
