"""Decoding: from state scores to a word lattice."""

from pathlib import Path

import numpy as np

from asr.errors import ModelError
from asr.features.mel import FRAME_RATE
from asr.hmm.beam import ARC, Space, beam_search
from asr.hmm.lookahead import build_lookahead
from asr.hmm.model import HmmModel
from asr.hmm.network import FINAL_JUNCTION, PAUSE, build_network
from asr.language.arpa import read_arpa
from asr.language.ngram import END, MARKS
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.posteriors import renumber, sweep_back
from asr.lattice.rescoring import rescore
from asr.settings.hmm import SearchSettings
from asr.support.arrays import Float32

_POSTERIOR_POWER = 0.55
"""Frames are not independent, so plain posteriors are too sure. Chosen by hand on held-out speakers."""


class Search:
    """Builds the network once, for the words that both the lexicon and the language model know."""

    def __init__(self, model: HmmModel, settings: SearchSettings, lm: str | None = None) -> None:
        """`lm` is an ARPA file to search with, in place of the model's own language model."""
        self._settings = settings
        self._language_model = read_arpa(Path(lm)) if lm else model.language_model
        self._rescoring_model = read_arpa(Path(settings.rescoring_lm)) if settings.rescoring_lm else None
        word_ids = {
            word: index
            for word, index in self._language_model.word_ids.items()
            if word in model.lexicon and word not in MARKS
        }
        if not word_ids:
            raise ModelError(f"{lm or 'the language model'} has no word that the model's lexicon holds")
        network = build_network(model.lexicon, word_ids, model.acoustic.tying)
        self._space = Space(
            network=network,
            trie=self._language_model.trie,
            lookahead=build_lookahead(self._language_model, network.pronunciation_words),
            log_stay=np.log(model.acoustic.stay),
            log_leave=np.log1p(-model.acoustic.stay),
            lm_weight=float(settings.lm_weight),
            word_penalty=float(settings.word_penalty),
            pause_penalty=float(settings.pause_penalty),
            beam=float(settings.beam),
            word_beam=float(settings.word_beam),
            max_active=settings.max_active,
        )

    def decode(self, scores: Float32) -> Lattice:
        """The paths within `lattice_beam` of the best. Every one has its exact score for its word times.

        The last arc of each has no word and bears the probability that the sentence ends there.
        """
        if scores.ndim != 2 or scores.shape[1] != len(self._space.log_stay):
            raise ValueError(
                f"expected scores of shape (frames, {len(self._space.log_stay)}), got {scores.shape}"
            )
        boundaries, arcs = beam_search(self._space, self._language_model.start, scores)
        arcs = np.concatenate([arcs, self._final_arcs(boundaries)])
        times_s = np.append(boundaries["frame"], len(scores)) / FRAME_RATE
        lattice = self._to_lattice(self._within_beam(arcs, boundaries), times_s)
        if self._rescoring_model is None:
            return lattice
        weight, word_penalty = self._settings.lm_weight, self._settings.word_penalty
        return rescore(lattice, self._rescoring_model, weight=weight, word_penalty=word_penalty)

    def _final_arcs(self, boundaries: np.ndarray) -> np.ndarray:
        """From the latest boundaries to a new last node: those before a pause, if there are any."""
        latest = np.arange(np.searchsorted(boundaries["frame"], boundaries["frame"][-1]), len(boundaries))
        before_pause = self._space.network.nodes["state"][boundaries["node"][latest]] == FINAL_JUNCTION
        sources = latest[before_pause] if before_pause.any() else latest
        log_probs = [
            self._language_model.step(history, END)[0] for history in boundaries["history"][sources].tolist()
        ]
        arcs = np.empty(len(sources), ARC)
        arcs["source"], arcs["target"], arcs["word"] = sources, len(boundaries), PAUSE
        arcs["language"] = self._settings.lm_weight * np.array(log_probs)
        arcs["score"] = arcs["language"]
        return arcs

    def _within_beam(self, arcs: np.ndarray, boundaries: np.ndarray) -> np.ndarray:
        ahead = sweep_back(arcs["source"], arcs["target"], arcs["score"], len(boundaries) + 1, best_only=True)
        best_through = boundaries["score"][arcs["source"]] + arcs["score"] + ahead[arcs["target"]]
        return arcs[best_through > ahead[0] - self._settings.lattice_beam - 1e-6]

    def _to_lattice(self, arcs: np.ndarray, times_s: np.ndarray) -> Lattice:
        arcs = arcs[np.argsort(arcs["source"], kind="stable")]
        sources, targets = renumber(arcs["source"], arcs["target"])
        vocabulary = self._language_model.words
        return Lattice(
            sources=sources,
            targets=targets,
            words=tuple(NO_WORD if word == PAUSE else vocabulary[word] for word in arcs["word"].tolist()),
            starts_s=times_s[arcs["source"]],
            ends_s=times_s[arcs["target"]],
            acoustic=arcs["score"] - arcs["language"],
            language=arcs["language"].astype(np.float64),
            scale=_POSTERIOR_POWER / self._settings.lm_weight,
        )
