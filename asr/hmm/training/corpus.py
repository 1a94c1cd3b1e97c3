"""Training data, held in shards that may live in other processes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from asr.states.graph import StateGraph
from asr.support.arrays import Float32, Indices

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(eq=False)
class Utterance:
    """`origin` names it in messages. Training fills in the fields that have defaults.

    `features` is what the states model: `statics` itself, until a transform is applied. `contexts` is the
    alignment, as each frame's index into `Tying.full_table`; it is None if the words do not fit the frames.
    `voices` are the features as other speakers might have produced them, with the same alignment.
    For adaptation, `trusted` says which words may be learned from (None: all), and `rivals` holds the states
    of each frame under other, wrong transcripts.
    """

    origin: str
    words: Sequence[str]
    statics: Float32
    transformed: Float32 | None = None
    graph: StateGraph | None = None
    contexts: NDArray[np.int16] | None = None
    voices: Sequence[Float32] = ()
    trusted: Sequence[bool] | None = None
    rivals: Sequence[Indices] = ()

    @property
    def features(self) -> Float32:
        return self.statics if self.transformed is None else self.transformed


Shard = list[Utterance]


class Corpus(Protocol):
    def map(
        self,
        function: Callable[Concatenate[Shard, Arguments], Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> list[Result]:
        """Call `function` on each shard where it lives. What it changes in a shard stays changed."""


@dataclass(frozen=True)
class LocalCorpus:
    """One shard in this process."""

    utterances: Shard

    def map(self, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> list[Result]:
        return [function(self.utterances, *args, **kwargs)]


def merged(results: Sequence[Any]) -> Any:
    """Add up what the shards returned."""
    return sum(results[1:], results[0])
