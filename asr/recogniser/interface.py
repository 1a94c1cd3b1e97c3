"""A recogniser only recognises: excerpts in, word lattices out, and evidence for the words that win."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from asr.denoise.adapter import AdapterInput
from asr.features.mel import FRAME_S
from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.records import Seconds
from asr.segmentation.window import Window
from asr.support.arrays import Float32, Mask

LayerReader = Callable[[Window, list[Float32]], None]


@dataclass(frozen=True, eq=False)
class View:
    """One version of a window's audio. A recogniser may keep its encoding for as long as the view lives."""

    gain: Float32 | None = None
    """(frames, 80), to multiply the window's mel powers by. None is the audio as it is."""
    floor: float = 0.0
    adapted: AdapterInput | None = None
    """With it, the encoder reads the audio as it is beside the cleaned one, through an adapter."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Audio to search: some `frames` of a window, with the scores of its `views` averaged."""

    window: Window
    language: str
    views: tuple[View, ...]
    frames: slice = field(default_factory=lambda: slice(0, None))
    contrast: float = 0.0
    """How much to subtract of what the model would say to the same spectrum without speech."""

    @property
    def is_speech(self) -> Mask:
        return self.window.is_speech[self.frames]

    @property
    def duration_s(self) -> Seconds:
        return len(self.is_speech) * FRAME_S

    def cut(self, start_s: Seconds, end_s: Seconds) -> "Excerpt":
        frames = slice(*(self.frames.start + round(time_s / FRAME_S) for time_s in (start_s, end_s)))
        return Excerpt(self.window, self.language, tuple(map(replace, self.views)), frames)


class Traits(NamedTuple):
    batch_size: int
    """How many windows it likes to be given at once."""
    is_frame_synchronous: bool
    """Whether its lattices have true times and account for every frame. If not, it may skip speech."""
    reads_gains: bool
    """Whether it can decode enhanced views. If not, its later passes come from `feed_back`."""
    checkpoint: str = ""
    engine: str = ""
    """With `checkpoint`, what a calibrator is fitted for. Without them, confidences are posteriors."""
    warnings: tuple[str, ...] = ()
    writes_plainly: bool = False
    """Whether its text has no capitals and no punctuation."""
    withstands_noise: bool = False
    """Whether cleaned views mend so few of its errors that they are decoded only when asked for."""
    reads_adapters: bool = False
    base_checkpoints: tuple[str, ...] = ()
    """Those whose adapter serves it, the nearest first."""

    @property
    def pools_views(self) -> bool:
        """Whether its lattices of several views share their frames, so that it can pool them."""
        return self.is_frame_synchronous and self.reads_gains


class Recogniser(Protocol):
    traits: Traits

    def language_scores(self, excerpt: Excerpt, spans: Sequence[tuple[Seconds, Seconds]]) -> Float32:
        """(spans, the model's languages): for each span of the excerpt, log odds up to a constant."""
        return np.zeros((len(spans), 1), np.float32)

    def text_scores(self, excerpt: Excerpt, languages: Sequence[str]) -> Float32:
        """For each language, the mean log probability of the tokens that it would write in that one."""
        return np.zeros(len(languages), np.float32)

    def show_layers(self, window: Window, depth: int, reader: LayerReader) -> None:
        """If it can, it will hand `reader` its encoder's states for the window, up to layer `depth`."""

    def search(self, excerpts: Sequence[Excerpt], beam: int) -> list[Lattice]: ...

    def align(self, excerpt: Excerpt, slots: Sequence[Slot]) -> list[Slot]:
        """A consensus's slots with times in the excerpt and evidence; none if it holds no speech."""
        return list(slots)

    def state_posteriors(self, excerpt: Excerpt) -> Float32:
        """(frames, states of speech), by forward-backward in the lattice of the last, searched view."""
        return np.zeros((len(excerpt.is_speech), 0), np.float32)

    def feed_back(self, excerpt: Excerpt) -> Iterator[Lattice]:
        """The further passes, if any, that it makes of a searched excerpt by its own state feedback."""
        return iter(())

    def snr_db(self, excerpt: Excerpt) -> float | None:
        """Its own estimate for an excerpt that it has searched. With None, the gain network gives one."""
        return None
