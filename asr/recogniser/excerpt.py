"""What a recogniser is given: some frames of a window, in one or more views, and their encodings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from asr.denoise.adapter import AdapterInput
from asr.features.mel import FRAME_S
from asr.records import Seconds
from asr.segmentation.window import Window
from asr.support.arrays import Float32, Mask


class Tap(NamedTuple):
    """Asks the encoder of `checkpoint` for a summary of its states before and after its first layers."""

    checkpoint: str
    depth: int
    summarise: Callable[[Window, list[Float32]], Float32]


class Encoding(NamedTuple):
    states: Any
    """Only the encoder's own recogniser reads them, so they may stay on a device."""
    summary: Float32 | None = None
    """The answer to the view's tap."""


class Encoder(Protocol):
    def encode(self, excerpts: Sequence["Excerpt"]) -> list[Encoding]:
        """Each excerpt has one view. No result depends on what shares its batch."""


@dataclass(frozen=True, eq=False)
class View:
    """One version of a window's audio. By default it is the audio as it is."""

    gain: Float32 | None = None
    """(frames, 80), to multiply the window's mel powers by."""
    floor: float = 0.0
    adapted: AdapterInput | None = None
    """With it, the encoder reads the audio as it is beside the cleaned one, through an adapter."""
    contrast: float = 0.0
    """With it, the view is the mean spectrum alone, and the search subtracts so much of its scores."""
    state_fit: Float32 | None = None
    """For each frame, how well the sound fits the phone states that steered the gain."""
    tap: Tap | None = None
    speed: float = 1.0
    """A CTC model hears it played so much faster. Its words keep the window's times."""
    is_dry: bool = False
    """Whether a frame model hears it without the room's echo."""
    encodings: Mapping[Encoder, Encoding] = field(default_factory=dict)

    def encoded(self, encoder: Encoder, encoding: Encoding) -> "View":
        return replace(self, encodings={**self.encodings, encoder: encoding})


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some `frames` of a window. A search reads all of its `views` together."""

    window: Window
    language: str = ""
    views: tuple[View, ...] = (View(),)
    frames: slice = field(default_factory=lambda: slice(0, None))

    @property
    def is_speech(self) -> Mask:
        return self.window.is_speech[self.frames]

    @property
    def duration_s(self) -> Seconds:
        return len(self.is_speech) * FRAME_S

    def cut(self, start_s: Seconds, end_s: Seconds) -> "Excerpt":
        """It is yet to be encoded."""
        frames = slice(*(self.frames.start + round(time_s / FRAME_S) for time_s in (start_s, end_s)))
        views = (View(view.gain, view.floor, view.adapted) for view in self.views if not view.contrast)
        return Excerpt(self.window, self.language, tuple(views), frames)


def encode(encoder: Encoder, excerpts: Sequence[Excerpt]) -> list[Excerpt]:
    """The excerpts with all views encoded, in one batch. A view that has this encoder's encoding keeps it."""
    wanted = [
        replace(excerpt, views=(view,))
        for excerpt in excerpts
        for view in excerpt.views
        if encoder not in view.encodings
    ]
    fresh = iter(encoder.encode(wanted) if wanted else ())

    def filled(view: View) -> View:
        return view if encoder in view.encodings else view.encoded(encoder, next(fresh))

    return [replace(excerpt, views=tuple(map(filled, excerpt.views))) for excerpt in excerpts]
