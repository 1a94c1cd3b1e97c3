"""A BERT token classifier (Devlin et al. 2019) that says which words name a person."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.special import softmax
from tokenizers.implementations import BertWordPieceTokenizer

from asr.frames.networks.attention import attend
from asr.frames.networks.layers import Layers, packing
from asr.kernels.processor import instruction_set
from asr.redaction.model import NamesModel
from asr.support.arrays import Float32
from asr.support.cache import cached_folder
from asr.support.tensors import Tensors

_AT_ONCE = 16


class Tagger:
    def __init__(self, model: NamesModel, *, int8: bool = True) -> None:
        self._tokenizer = BertWordPieceTokenizer(str(model.folder / "vocab.txt"), lowercase=model.is_uncased)
        self._tokenizer.enable_truncation(model.config["max_position_embeddings"])
        self._person_labels, tensors = model.person_labels, Tensors(model.folder, "bert.")

        def pack(folder: Path) -> None:
            _Network(Layers(tensors, folder), model)

        # Without VNNI, int8 is coarse enough to move a doubtful name's probability by over a tenth.
        is_int8 = int8 and instruction_set() in ("avx512vnni", "avxvnni")
        name = f"names-v1-{packing()}/{model.fingerprint}" if is_int8 else None
        self._network = _Network(Layers(tensors, cached_folder(name, pack) if name else None), model)

    def rank(self, word: str) -> float:
        """Its place in the vocabulary, which is sorted by frequency. Infinite for a word that it lacks."""
        return self._tokenizer.token_to_id(word) or np.inf

    def persons(self, words: Iterable[str], least: float) -> set[str]:
        """Those that are so likely a person's name in a sentence that says nothing about them."""
        distinct, found = sorted(set(words)), set[str]()
        for own in (distinct[first : first + _AT_ONCE] for first in range(0, len(distinct), _AT_ONCE)):
            sure = self([each for word in own for each in ("I", "saw", f"{word}.")])[2::3]
            found.update(word for word, probability in zip(own, sure, strict=True) if probability >= least)
        return found

    def __call__(self, words: Sequence[str]) -> Float32:
        """The probability that each word is part of a person's name, as its first piece has it."""
        encoding = self._tokenizer.encode(list(words), is_pretokenized=True)
        by_piece = softmax(self._network(encoding.ids), axis=1)[:, self._person_labels].sum(axis=1)
        found = np.zeros(len(words), np.float32)
        for word, piece, probability in zip(encoding.word_ids, encoding.tokens, by_piece, strict=True):
            if word is not None and piece[0].isalpha():
                found[word] = max(found[word], probability)
        if encoding.overflowing:
            found[max(filter(None, encoding.word_ids), default=0) :] = 1  # What was not read is in doubt.
        return found


class _Network:
    """Each norm is folded into the layers that read it, whose int8 inputs then have no outliers."""

    def __init__(self, layers: Layers, model: NamesModel) -> None:
        tensors, epsilon = layers.tensors, model.config["layer_norm_eps"]
        self._heads, self._precision = model.config["num_attention_heads"], layers.precision
        self._words = tensors.mapped("embeddings.word_embeddings.weight")
        self._places = tensors["embeddings.position_embeddings.weight"]
        self._places = self._places + tensors["embeddings.token_type_embeddings.weight"][0]
        self._blocks, norm = [], layers.norm("embeddings.LayerNorm", epsilon)
        for name in (f"encoder.layer.{index}" for index in range(model.config["num_hidden_layers"])):
            inner = layers.norm(f"{name}.attention.output.LayerNorm", epsilon)
            reads = (f"{name}.attention.self.{part}" for part in ("query", "key", "value"))
            attention = norm, layers.dense(*reads, norm=norm), layers.dense(f"{name}.attention.output.dense")
            widen = layers.dense(f"{name}.intermediate.dense", norm=inner)
            self._blocks.append((*attention, inner, widen, layers.dense(f"{name}.output.dense")))
            norm = layers.norm(f"{name}.output.LayerNorm", epsilon)
        self._classifier = layers.dense("classifier", norm=norm, exact=True)

    def __call__(self, ids: Sequence[int]) -> Float32:
        hidden = self._words[ids] + self._places[: len(ids)]
        for norm, attention_in, attention_out, inner, widen, narrow in self._blocks:
            read = attend(attention_in(hidden), self._heads, self._precision)
            attention_out.add_to(attended := norm(hidden), read)
            narrow.add_to(hidden := inner(attended), widen(attended, gelu=True))
        return self._classifier(hidden)
