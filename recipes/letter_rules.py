"""The letter-to-sound rules, from CMUdict. They are tested on the words that it holds back."""

import argparse
import gzip
from collections import Counter, defaultdict
from collections.abc import Sequence

import numba
import numpy as np

from asr.keywords.letter_rules import EDGE, RULES_FILE, WIDEST, WIDEST_FIRST, Rules, sound_out
from asr.keywords.sounds import PHONES, phone_ids
from asr.language.lexicon import Pronunciation, cmu_lexicon
from asr.scoring import count_errors
from recipes.output import target

_HELD_BACK_STRIDE = 25
_ROUNDS = 3
_NONE = len(PHONES)  # A letter stands for two phones, of which the second or both may be none.


def context(word: str, place: int, width: int) -> str:
    """`width` letters around one. An even width has the extra letter after it."""
    first, end = WIDEST_FIRST[WIDEST - width]
    return f"{EDGE}{word}{EDGE}"[place + first : place + end]


@numba.njit
def _align(letters: np.ndarray, phones: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Each letter's pair of phones on the cheapest path. There must be such a path."""
    totals = np.full((len(letters) + 1, len(phones) + 1), np.inf)
    pairs = np.full((len(letters) + 1, len(phones) + 1, 3), _NONE)
    totals[0, 0] = 0
    for place, letter in enumerate(letters):
        for end in range(len(phones) + 1):
            for count in range(min(end, 2) + 1):
                first = phones[end - count] if count else _NONE
                second = phones[end - 1] if count == 2 else _NONE
                # The small reward settles ties: of a double letter, the first is sounded.
                total = totals[place, end - count] + costs[letter, first, second] - 1e-6 * end
                if total < totals[place + 1, end]:
                    totals[place + 1, end] = total
                    pairs[place + 1, end, 0], pairs[place + 1, end, 1], pairs[place + 1, end, 2] = (
                        first,
                        second,
                        count,
                    )
    path, end = np.empty((len(letters), 2), np.int64), len(phones)
    for place in range(len(letters), 0, -1):
        path[place - 1, 0], path[place - 1, 1] = pairs[place, end, 0], pairs[place, end, 1]
        end -= pairs[place, end, 2]
    return path


def _sounded_letters(entries: Sequence[tuple[str, Pronunciation]]) -> list[tuple[str, int, Pronunciation]]:
    """Viterbi training, from the words that have as many phones as letters."""
    coded = [
        (np.frombuffer(word.encode(), np.uint8), np.array(phone_ids(phones))) for word, phones in entries
    ]
    counts = np.zeros((128, _NONE + 1, _NONE + 1))
    even = [pair for pair in coded if len(pair[0]) == len(pair[1])]
    even_letters, even_phones = map(np.concatenate, zip(*even, strict=True))
    np.add.at(counts[:, :, _NONE], (even_letters, even_phones), 1)
    counts[:, _NONE, _NONE] = counts.sum(axis=(1, 2)) / 8
    all_letters = np.concatenate([letters for letters, _ in coded])
    for _ in range(_ROUNDS):
        costs = -np.log((counts + 0.1) / (counts + 0.1).sum(axis=(1, 2), keepdims=True))
        pairs = np.concatenate([_align(letters, phones, costs) for letters, phones in coded])
        counts[:] = 0
        np.add.at(counts, (all_letters, *pairs.T), 1)
    names = [(phone,) for phone in PHONES] + [()]
    places = ((word, place) for word, _ in entries for place in range(len(word)))
    return [
        (*place, names[first] + names[second])
        for place, (first, second) in zip(places, pairs.tolist(), strict=True)
    ]


def learn_rules(entries: Sequence[tuple[str, Pronunciation]]) -> Rules:
    """Widen each run of letters until it settles the sound. Keep it where it corrects a narrower one."""
    rules = {}
    undecided: list[tuple[Pronunciation | None, list]] = [(None, _sounded_letters(entries))]
    for width in range(1, WIDEST + 1):
        wider = []
        for inherited, letters in undecided:
            groups = defaultdict(list)
            for letter in letters:
                groups[context(letter[0], letter[1], width)].append(letter)
            for run, members in groups.items():
                votes = Counter(sound for _, _, sound in members)
                sound = max(votes, key=lambda each: votes[each] + 0.5 * (each == inherited))
                if sound != inherited:
                    rules[run] = sound
                if len(votes) > 1:
                    wider.append((sound, members))
        undecided = wider
    return rules


def run(options: argparse.Namespace) -> None:
    entries = [
        (word, variants[0])
        for word, variants in cmu_lexicon().items()
        if word.isascii() and word.isalpha() and len(variants[0]) <= len(word) + 1
    ][:: 50 if options.quick else 1]
    held_back = entries[::_HELD_BACK_STRIDE]
    del entries[::_HELD_BACK_STRIDE]
    rules = learn_rules(entries)
    lines = (" ".join([run, *rules[run]]) for run in sorted(rules))
    target(options, RULES_FILE).write_bytes(gzip.compress("\n".join(lines).encode(), mtime=0))
    errors = np.array([count_errors(phones, sound_out(word, rules)).errors for word, phones in held_back])
    print(
        f"{len(rules):,} rules; of {len(held_back):,} other words {np.mean(errors == 0):.1%} are right, "
        f"with {errors.sum() / sum(len(phones) for _, phones in held_back):.1%} phone errors"
    )
