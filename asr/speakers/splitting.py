"""Segments that end where the speaker changes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import accumulate, pairwise

from asr.language.writing import spaces_before
from asr.records import Alternative, Arc, Segment, Word


def split_by_speaker(segment: Segment, speakers: Sequence[str]) -> list[Segment]:
    """With a speaker for each word. No part keeps the embeddings."""
    words = tuple(replace(word, speaker=name) for word, name in zip(segment.words, speakers, strict=True))
    whole = replace(segment, words=words, speaker=next(iter(speakers), None), embeddings=b"")
    cuts = [0, *(i for i in range(1, len(words)) if speakers[i] != speakers[i - 1]), len(words)]
    if len(cuts) == 2:
        return [whole]
    spaces = spaces_before([word.word for word in words], segment.text)
    spans = list(pairwise(cuts))
    texts = ["".join(spaces[i] + words[i].word for i in range(*span)) for span in spans]
    first_passes = _first_pass_texts(segment.first_pass_text, texts)
    lattices = _lattices(segment.arcs, [words[cut] for cut in cuts[1:-1]])
    return [
        replace(
            whole,
            start_s=words[first].start_s,
            end_s=words[end - 1].end_s,
            text=text.strip(),
            confidence=sum(word.confidence for word in words[first:end]) / (end - first),
            first_pass_text=first_pass,
            words=words[first:end],
            alternatives=_alternatives(words[first:end], spaces[first:end])[: len(segment.alternatives)],
            arcs=arcs,
            speaker=speakers[first],
        )
        for (first, end), text, first_pass, arcs in zip(spans, texts, first_passes, lattices, strict=True)
    ]


def _first_pass_texts(first_pass: str, texts: Sequence[str]) -> list[str]:
    """Cut between words, as near as may be to where it aligns with the boundaries of `texts`."""
    blocks = SequenceMatcher(None, "".join(texts), first_pass, autojunk=False).get_matching_blocks()
    cuts = [0]
    for boundary, after in zip(accumulate(map(len, texts)), texts[1:], strict=False):
        block = next(block for block in blocks if block.a + block.size >= boundary)
        cut = block.b + max(boundary - block.a, 0)
        if after.startswith(" "):
            gaps = [i for i, character in enumerate(f"{first_pass} ") if character == " " or not i]
            cut = min(gaps, key=lambda gap: abs(gap - cut))
        cuts.append(max(cut, cuts[-1]))
    return [first_pass[start:end].strip() for start, end in pairwise([*cuts, len(first_pass)])]


def _lattices(arcs: Sequence[Arc], first_words: Sequence[Word]) -> list[tuple[Arc, ...]]:
    """A confusion network is cut before each of `first_words`. Another lattice stays with the first part."""
    if not arcs or any(arc.target != arc.source + 1 for arc in arcs):
        return [tuple(arcs), *[()] * len(first_words)]
    nodes = [0]
    for word in first_words:
        later = [arc for arc in arcs if arc.source > nodes[-1]] or [arcs[-1]._replace(source=arcs[-1].target)]
        nodes.append(
            min(later, key=lambda arc: (abs(arc.start_s - word.start_s), arc.word != word.word)).source
        )
    return [
        tuple(
            arc._replace(source=arc.source - first, target=arc.target - first)
            for arc in arcs
            if first <= arc.source < end
        )
        for first, end in pairwise([*nodes, arcs[-1].target + len(arcs)])
    ]


def _alternatives(words: Sequence[Word], spaces: Sequence[str]) -> tuple[Alternative, ...]:
    """The words' own text, then the texts with one rival word, likeliest first."""
    pieces = [space + word.word for space, word in zip(spaces, words, strict=True)]
    shares = [word.alternatives[0].posterior if word.alternatives else 1.0 for word in words]
    own, rivals = Alternative("".join(pieces).strip(), math.prod(shares)), dict[str, float]()
    for index, word in enumerate(words):
        others = math.prod(shares[:index] + shares[index + 1 :])
        for text, posterior in word.alternatives[1:]:
            changed = "".join([*pieces[:index], text and spaces[index] + text, *pieces[index + 1 :]]).strip()
            rivals[changed] = rivals.get(changed, 0.0) + others * posterior
    rivals.pop(own.text, None)
    return own, *sorted((Alternative(*pair) for pair in rivals.items()), key=lambda each: -each.posterior)
