"""The words with the fewest expected errors in one or more lattices, each with its rivals."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from asr.language.text import word_key
from asr.lattice.confusion import Rival, confusion_network
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.paths import best_arcs
from asr.lattice.posteriors import arc_posteriors, to_end
from asr.records import Alternative, Seconds
from asr.scoring.alignment import align


@dataclass(frozen=True)
class Slot:
    """One place in a text, with its rivals, the winner first."""

    written: str
    """The winner with its leading space and its punctuation; empty if nothing won."""
    rivals: tuple[Alternative, ...]
    start_s: Seconds = 0.0
    end_s: Seconds = 0.0
    evidence: Mapping[str, float] = field(default_factory=dict)
    """What the recogniser knows of the winner. docs/recognisers.md lists the names."""
    region: int = 0
    """Of the window, where the lattice has times."""
    system: int = 0
    """Whose evidence it bears, by the system's place in its route."""

    def shifted(self, seconds: Seconds) -> "Slot":
        return replace(self, start_s=self.start_s + seconds, end_s=self.end_s + seconds)


def mean_log_probability(slots: Sequence[Slot]) -> float:
    """Over all their tokens."""
    total, tokens = (
        sum(slot.evidence.get(name, 0) for slot in slots) for name in ("log_probability", "tokens")
    )
    return total / tokens if tokens else -np.inf


def pool(lattices: Sequence[Lattice], shares: Sequence[float]) -> Lattice:
    """The lattices side by side, each holding its share of the posterior whatever its own scores sum to."""
    end = sum(lattice.node_count - 2 for lattice in lattices) + 1
    sources, targets, scores, offset = [], [], [], 0
    for lattice, share in zip(lattices, shares, strict=True):
        number = np.array([0, *range(offset + 1, offset + lattice.node_count - 1), end], np.int32)
        entry = np.where(lattice.sources == 0, np.log(share) - to_end(lattice)[0], 0)
        sources.append(number[lattice.sources])
        targets.append(number[lattice.targets])
        scores.append(lattice.scale * lattice.acoustic + entry)
        offset += lattice.node_count - 2
    order = np.argsort(np.concatenate(sources), kind="stable")
    words = [word for lattice in lattices for word in lattice.words]
    return Lattice(
        np.concatenate(sources)[order],
        np.concatenate(targets)[order],
        tuple(words[arc] for arc in order),
        np.concatenate([lattice.starts_s for lattice in lattices])[order],
        np.concatenate([lattice.ends_s for lattice in lattices])[order],
        np.concatenate(scores)[order],
        np.concatenate([lattice.scale * lattice.language for lattice in lattices])[order],
    )


def consensus(lattice: Lattice, key: Callable[[str], str] = word_key) -> list[Slot]:
    """Spellings with the same `key` count as one word: by default, whatever their case and punctuation."""
    keys = tuple(map(key, lattice.words))
    slots = confusion_network(replace(lattice, words=keys))
    posteriors, arcs_of = arc_posteriors(lattice), defaultdict(list)
    for arc, word in enumerate(keys):
        arcs_of[word].append(arc)

    def spelling(rival: Rival) -> str:
        if rival.word == NO_WORD or key is str:
            return rival.word
        arcs = arcs_of[rival.word]
        nearness = posteriors[arcs] / (1 + np.abs(lattice.starts_s[arcs] - rival.start_s)) ** 2
        return lattice.words[arcs[int(nearness.argmax())]]

    # Where the best path has the same word its spelling is taken, so that capitals follow full stops.
    written = [spelling(rivals[0]) for rivals in slots]
    spoken = [place for place, word in enumerate(written) if word]
    path = [arc for arc in best_arcs(lattice) if keys[arc]]
    for step, place, same in zip(
        *align([keys[arc] for arc in path], [slots[p][0].word for p in spoken]), strict=True
    ):
        if same:
            written[spoken[place]] = lattice.words[path[step]]
    choices = []
    for word, rivals in zip(written, slots, strict=True):
        texts = (word, *map(spelling, rivals[1:]))
        pairs = zip(texts, rivals, strict=True)
        alternatives = tuple(Alternative(text.strip(), rival.posterior) for text, rival in pairs)
        choices.append(Slot(word, alternatives, rivals[0].start_s, rivals[0].end_s))
    return choices
