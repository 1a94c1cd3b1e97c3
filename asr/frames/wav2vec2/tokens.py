"""The token table in wav2vec2's vocab.json."""

from collections.abc import Mapping
from typing import Any

from asr.frames.networks.interface import TokenTable
from asr.frames.networks.tokens import token_table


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
    return token_table(pieces, vocabulary[pad], size)


def has_fairseq_order(vocabulary: Mapping[str, int]) -> bool:
    """fairseq's blank is `<s>`, and its `<pad>` is unused. Tuning in transformers turns that round.

    No file says which happened, so the network adds the second token's posterior to the first's.
    """
    return (vocabulary.get("<s>"), vocabulary.get("<pad>")) == (0, 1)
