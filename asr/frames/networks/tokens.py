"""A checkpoint's token table, from the files of transformers' tokenizers."""

import re
from collections.abc import Mapping
from typing import Any

from asr.frames.networks.interface import TokenTable

_MARK = re.compile(r"<[^<>]+>|\[(PAD|UNK|CLS|SEP|MASK)\]", re.IGNORECASE)
_BYTE = re.compile(r"<0x([0-7][0-9A-F])>")


def letter_table(vocabulary: Mapping[str, int], options: Mapping[str, Any], size: int) -> TokenTable:
    """From wav2vec2's vocab.json and tokenizer_config.json, for a network with `size` outputs."""

    def named(key: str, default: str) -> str:
        token = options.get(key) or default
        return token["content"] if isinstance(token, dict) else token

    # The blank is the tokenizer's padding, as in transformers: config.json's is the same for all languages.
    blanks = ("<s>",) if has_fairseq_order(vocabulary) else (named("pad_token", "<pad>"), "[PAD]", "<s>")
    if (pad := next((each for each in blanks if each in vocabulary), None)) is None:
        raise ValueError("it has no padding token, which is the blank")
    delimiter = named("word_delimiter_token", "|")
    pieces = {index: " " if token == delimiter else token for token, index in vocabulary.items()}
    return _table(pieces, vocabulary[pad], size)


def has_fairseq_order(vocabulary: Mapping[str, int]) -> bool:
    """fairseq's blank is `<s>`, and its `<pad>` is unused. Tuning in transformers turns that round.

    No file says which happened, so the network adds the second token's posterior to the first's.
    """
    return (vocabulary.get("<s>"), vocabulary.get("<pad>")) == (0, 1)


def piece_table(tokenizer: Mapping[str, Any], blank: int, size: int) -> TokenTable:
    """From a tokenizer.json of SentencePiece's word pieces."""
    vocabulary = tokenizer["model"]["vocab"]
    if isinstance(vocabulary, list):  # a unigram model's pieces and scores
        vocabulary = {piece: index for index, (piece, _) in enumerate(vocabulary)}
    pieces = {index: piece for piece, index in vocabulary.items()}
    pieces |= {token["id"]: token["content"] for token in tokenizer.get("added_tokens") or ()}
    return _table({index: piece.replace("▁", " ") for index, piece in pieces.items()}, blank, size)


def _table(pieces: Mapping[int, str], blank: int, size: int) -> TokenTable:
    if not 0 <= blank < size:
        raise ValueError(f"its blank is token {blank}, but the network has {size} tokens")
    texts = ["" if index == blank else _written(pieces.get(index, "")) for index in range(size)]
    if "".join(texts).isupper():
        texts = [text.lower() for text in texts]
    return TokenTable(tuple(texts), blank)


def _written(piece: str) -> str:
    if byte := _BYTE.fullmatch(piece):
        return character if (character := chr(int(byte[1], 16))).isprintable() else ""
    return "" if _MARK.fullmatch(piece) else piece
