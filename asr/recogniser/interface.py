"""A recogniser is an encoder and a search: batches of excerpts in, words with rivals and evidence out."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Encoder, Excerpt, encode
from asr.records import Seconds
from asr.support.arrays import Float32


class Style(NamedTuple):
    """How a recogniser's text looks, and where it is cut into segments."""

    is_plain: bool = False
    """Without capitals and marks. A short pause then stands for a full stop."""
    pause_s: Seconds = 1.5
    """So long a pause ends a segment."""
    shortest_s: Seconds = 2.0
    """A full stop ends only a segment of this length."""
    longest_s: Seconds = 15.0


class Traits(NamedTuple):
    batch_size: int = 1
    """How many windows it likes to be given at once."""
    checkpoint: str = ""
    engine: str = ""
    """With `checkpoint`, what a calibrator is fitted for."""
    warnings: tuple[str, ...] = ()
    style: Style = Style()
    is_strong: bool = False
    """Whether a second model errs as much or more, and so must not outweigh it."""
    boldness: float = 0.0
    """How much surer than Whisper it is of words that it makes up, in log odds."""
    is_rough: bool = False
    """Whether its capitals and word edges are to be put right once the words are chosen."""
    is_on_device: bool = False
    """Whether its network runs in PyTorch."""


class Recognition(NamedTuple):
    """What a search made of an excerpt."""

    excerpt: Excerpt
    """With whatever the recogniser would reuse in a further search of its views."""
    slots: Sequence[Slot]
    """The confusion network, with times in the excerpt and evidence. Empty if there are no words."""
    lattice: Lattice | None = None
    """If it has true times, and so can be stored as it is."""
    snr_db: float | None = None
    """The recogniser's own estimate. Without one, the gain network's is taken."""
    passes: int = 1


class SecondPass(NamedTuple):
    """Where a further system runs, what it hears there, and how much it counts."""

    gate: Callable[[Decoding], list[Span]]
    """The spans of a window to decode again, if any, by its first pass or the last arbiter's words."""
    view: Callable[[Decoding, Sequence[Span], Recognition], Excerpt]
    """Those spans end to end, as it is to hear them. It is also given the window's latest recognition."""
    share: float
    """Of a vote against the first pass alone. With 1 it replaces that; with 0 it only informs the next."""
    omits: bool = False
    """Whether it leaves out hesitations and repeats, as a larger model does."""
    beam: int | None = None
    """The widest that is worth its cost."""
    arbiter: Callable[[Decoding, Sequence[Slot], Sequence[Span]], list[Slot]] | None = None
    """In place of `share`, weighs its slots against those so far, which have all the first model's views."""


class LanguageIdentifier(Protocol):
    """It reads excerpts that `encoder` has encoded."""

    @property
    def encoder(self) -> Encoder: ...

    @property
    def languages(self) -> Sequence[str]: ...

    def language_scores(self, excerpt: Excerpt, spans: Sequence[tuple[Seconds, Seconds]]) -> Float32:
        """(spans, languages): for each span of the excerpt, log odds up to a constant."""

    def expect(self, wanted: Iterable[tuple[Excerpt, Sequence[tuple[Seconds, Seconds]]]]) -> None:
        """What `language_scores` will be asked, so that a device can answer it in one batch."""

    def text_scores(self, excerpt: Excerpt, languages: Sequence[str]) -> Float32:
        """For each language, the mean log probability of the tokens that it would write in that one."""


class Recogniser(Protocol):
    traits: Traits

    @property
    def encoder(self) -> Encoder: ...

    @property
    def identifier(self) -> LanguageIdentifier | None:
        """If it can tell languages apart."""
        return None

    def search(self, excerpts: Sequence[Excerpt], beam: int, retries: int) -> list[Recognition]:
        """Of encoded excerpts. A search that can skip speech decodes that again, at most `retries` deep."""

    def lead(self, excerpt: Excerpt, words: Sequence[Slot], place: range, others: Sequence[str]) -> float:
        """The log odds of `others` against its `words` at `place` of an excerpt that it has searched.

        It is their mean over the views. Only a strong recogniser is asked.
        """
        return 0.0

    def second_passes(self) -> Sequence[SecondPass]:
        """The further systems that it makes of itself under its settings, in order."""
        return ()


def recognise(
    recogniser: Recogniser, excerpts: Sequence[Excerpt], beam: int, retries: int = 0
) -> list[Recognition]:
    return recogniser.search(encode(recogniser.encoder, excerpts), beam, retries)
