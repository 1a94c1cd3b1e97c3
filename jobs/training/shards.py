"""A training corpus in this process or in Ray actors, which each read and keep a share of the audio."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from asr.errors import InputError
from asr.hmm.front_ends.registry import FrontEnd
from asr.hmm.training.corpus import Corpus, LocalCorpus, Result, Shard, Utterance, merged
from cluster.runtime import ClusterError, ray_session
from jobs.training.reading import opened, read_sentence, recording_at
from jobs.training.transcripts import Example, noting

Item = TypeVar("Item")
Loader = Callable[[Sequence[Item]], tuple[Shard, list[str]]]
"""Reads the utterances of some items, and returns a message for each item that is left out."""


def load_corpus(
    examples: Sequence[Example], front_end: FrontEnd, *, workers: int = 1, address: str | None = None
) -> AbstractContextManager[tuple[Corpus, list[str]]]:
    """The corpus, and a message for each recording that is left out."""
    return share_out(examples, partial(_load_examples, front_end), workers=workers, address=address)


@contextmanager
def share_out(
    items: Sequence[Item], load: Loader[Item], *, workers: int = 1, address: str | None = None
) -> Iterator[tuple[Corpus, list[str]]]:
    """Each worker loads and keeps a share of the items. One local worker needs no Ray."""
    if workers == 1 and address is None:
        shard, faults = load(items)
        yield LocalCorpus(shard), faults
        return
    with ray_session(address, cpus=workers):
        import ray

        if workers > (cpus := int(ray.cluster_resources().get("CPU", 0))):
            raise ClusterError(f"{workers} workers need as many CPUs, and the cluster has {cpus}")
        remote_holder: Any = ray.remote(num_cpus=1)(_ShardHolder)
        actors = [remote_holder.remote() for _ in range(min(workers, len(items)))]
        try:
            shares = [items[index :: len(actors)] for index in range(len(actors))]
            calls = [actor.load.remote(share, load) for actor, share in zip(actors, shares, strict=True)]
            sizes, messages = zip(*ray.get(calls), strict=True)
            yield (
                _RayCorpus([actor for actor, size in zip(actors, sizes, strict=True) if size]),
                merged(messages),
            )
        except ray.exceptions.RayError as error:
            raise ClusterError(f"a training worker failed: {error}") from error
        finally:
            for actor in actors:
                ray.kill(actor)


def source_rate(examples: Sequence[Example]) -> int | None:
    """The sample rate of the first recording that can be read."""
    for example in examples:
        with suppress(InputError, OSError), opened(recording_at(example.uri)) as audio:
            return audio.sample_rate
    return None


class _ShardHolder:
    def __init__(self) -> None:
        self.shard: Shard = []

    def load(self, items: Sequence[Item], load: Loader[Item]) -> tuple[int, list[str]]:
        self.shard, faults = load(items)
        return len(self.shard), faults

    def call(self, task: Callable[[Shard], Result]) -> Result:
        return task(self.shard)


@dataclass(frozen=True)
class _RayCorpus:
    actors: Sequence[Any]

    def map(self, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> list[Result]:
        import ray

        task = ray.put(lambda shard: function(shard, *args, **kwargs))
        return ray.get([actor.call.remote(task) for actor in self.actors])


def _load_examples(front_end: FrontEnd, examples: Sequence[Example]) -> tuple[Shard, list[str]]:
    shard, faults = [], list[str]()
    for example in examples:
        with noting(faults, example.origin):
            shard.append(Utterance(example.origin, example.words, read_statics(example.uri, front_end)))
    return shard, faults


def read_statics(uri: str, front_end: FrontEnd) -> np.ndarray:
    statics = front_end.statics(read_sentence(uri, front_end.sample_rate))
    if not len(statics):
        raise InputError(f"{uri}: shorter than one frame")
    return statics
