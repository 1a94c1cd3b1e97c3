"""Reads pocketsphinx's binary trigram, whose own ARPA writer crashes on the model that it ships."""

import math

import numpy as np
from pocketsphinx import get_model_path

from asr.language.ngram import NEVER, Grams, NgramModel

_MAGIC = b"Trie Language Model\x03"
_LOG_BASE = math.log(1.0001)
_CODE_BITS = 16
_UNIGRAM = np.dtype([("log_prob", "<f4"), ("backoff", "<f4"), ("first_child", "<u4")])


def read_sphinx_trigram() -> NgramModel:
    """The file is a trie from the newest word to the oldest, bit-packed, with quantised probabilities."""
    with open(path := get_model_path("en-us/en-us.lm.bin"), "rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError(f"{path} is not a Sphinx trigram")
        word_count, bigram_count, trigram_count, _ = np.fromfile(file, "<u4", 4).tolist()
        bigram_probs, bigram_backoffs, trigram_probs = np.fromfile(file, "<f4", 3 << _CODE_BITS).reshape(
            3, -1
        )
        unigrams = np.fromfile(file, _UNIGRAM, word_count + 1)

        def read_columns(count: int, *widths: int) -> list[np.ndarray]:
            data = np.fromfile(file, np.uint8, ((count + 1) * sum(widths) + 7) // 8 + 8)
            # Overlapping 64-bit words, one at every byte.
            words = np.ndarray(len(data) - 7, "<i8", data, strides=(1,))
            starts = np.arange(count + 1) * sum(widths) + np.cumsum([0, *widths[:-1]])[:, None]
            return [
                words[bit >> 3] >> (bit & 7) & (1 << width) - 1
                for bit, width in zip(starts, widths, strict=True)
            ]

        word_bits = word_count.bit_length()
        middles, backoff_codes, bigram_codes, first_trigram = read_columns(
            bigram_count, word_bits, _CODE_BITS, _CODE_BITS, trigram_count.bit_length()
        )
        oldest, trigram_codes = read_columns(trigram_count, word_bits, _CODE_BITS)
        vocabulary = file.read()[4:].decode().split("\0")[:word_count]

    # The header overstates the number of bigrams, so go by the pointers.
    newest = np.repeat(np.arange(word_count), np.diff(unigrams["first_child"]))
    bigrams = np.column_stack([middles[: len(newest)], newest])
    tails = np.repeat(bigrams, np.diff(first_trigram[: len(bigrams) + 1]), axis=0)
    trigrams = np.column_stack([oldest[: len(tails)], tails])
    orders = [
        (np.arange(word_count)[:, None], unigrams["log_prob"], unigrams["backoff"]),
        (bigrams, bigram_probs[bigram_codes], bigram_backoffs[backoff_codes]),
        (trigrams, trigram_probs[trigram_codes], np.zeros(len(trigrams))),
    ]
    return NgramModel.from_grams(
        vocabulary,
        [
            Grams(ids, np.maximum(log_probs[: len(ids)] * _LOG_BASE, NEVER), backoffs[: len(ids)] * _LOG_BASE)
            for ids, log_probs, backoffs in orders
        ],
    )
