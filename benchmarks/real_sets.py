"""The sets of real speech, built from the corpora in REHEAR_DATA and kept in the cache.

conversations   role-played medical interviews, about ten minutes each
meetings        clips with overlap; there is no `tune` split
clips           single read sentences in nine languages
joined          the same sentences, one recording a language
switching       the same sentences in recordings that change language every 10 to 60 s
stretches       each stretch of `switching` as a recording of its own
"""

import argparse
import csv
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from asr.records import Recording
from asr.support.cache import cached_folder
from benchmarks.corpus import DATA, RATE, read

SETS = ("conversations", "meetings", "clips", "joined", "switching", "stretches")
SPLITS = ("tune", "report")
_PAUSE_S = 0.3  # the clips begin and end with some silence of their own
_STRETCH_S = (10.0, 60.0)
_STRETCHES_A_RECORDING = 5


class Stretch(NamedTuple):
    start_s: float
    end_s: float
    language: str
    text: str


@dataclass(frozen=True)
class Reference:
    """A recording and what is said in it.

    `language` is empty where it changes. `stretches` has the sentences of a joined recording, or the
    stretches in one language of a switching one.
    """

    path: Path
    text: str
    language: str
    speaker: str = ""
    stretches: tuple[Stretch, ...] = ()

    def recording(self) -> Recording:
        return Recording(self.path.name, lambda: self.path.open("rb"), self.language or None)


def manifest_of(name: str, split: str = "report") -> Path:
    """The CSV manifest of one of `SETS`, for `rehear transcribe` and `rehear eval`."""

    def build(folder: Path) -> None:
        with open(folder / "manifest.csv", "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(["path", "text", "language", "speaker", "stretches"])
            for each in _build(name, split, folder):
                path = each.path.name if each.path.parent == folder else each.path
                stretches = json.dumps(each.stretches, ensure_ascii=False)
                writer.writerow([path, each.text, each.language, each.speaker, stretches])

    if name not in SETS or split not in SPLITS:
        raise ValueError(f"there is no set {name} with a split {split}")
    return cached_folder(f"benchmarks/real-v1/{name}-{split}", build) / "manifest.csv"


def load_set(name: str, split: str = "report") -> list[Reference]:
    manifest = manifest_of(name, split)
    return [
        Reference(
            manifest.parent / row["path"],
            row["text"],
            row["language"],
            row["speaker"],
            tuple(Stretch(*stretch) for stretch in json.loads(row["stretches"])),
        )
        for row in _rows(manifest)
    ]


def _rows(manifest: Path) -> list[dict[str, str]]:
    with open(manifest, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _corpus(name: str, split: str) -> list[Reference]:
    return [
        Reference(DATA / name / row["path"], row["text"], row.get("language", "en"), row.get("speaker", ""))
        for row in _rows(DATA / name / "manifest.csv")
        if row.get("split", "report") == split
    ]


def _build(name: str, split: str, folder: Path) -> Iterator[Reference]:
    if name in ("conversations", "meetings"):
        yield from _corpus(name, split)
    elif name == "clips":
        yield from _corpus("languages", split)
    elif name == "joined":
        for language, clips in _clips_by_language(split).items():
            yield _join([[clip] for clip in clips], folder / f"{language}.flac")
    elif name == "switching":
        stretches = _alternating_stretches(split)
        shares = np.array_split(np.arange(len(stretches)), len(stretches) // _STRETCHES_A_RECORDING)
        for number, share in enumerate(shares):
            yield _join([stretches[index] for index in share], folder / f"switching-{number}.flac")
    else:
        for whole in load_set("switching", split):
            audio = read(whole.path)
            for number, (start_s, end_s, language, text) in enumerate(whole.stretches):
                path = folder / f"{whole.path.stem}-{number}.flac"
                soundfile.write(path, audio[round(start_s * RATE) : round(end_s * RATE)], RATE)
                yield Reference(path, text, language)


def _clips_by_language(split: str) -> dict[str, list[Reference]]:
    languages: dict[str, list[Reference]] = {}
    for clip in sorted(_corpus("languages", split), key=lambda clip: (clip.language, clip.speaker)):
        languages.setdefault(clip.language, []).append(clip)
    return languages


def _alternating_stretches(split: str) -> list[list[Reference]]:
    """Runs of clips that last 10 to 60 s, no two neighbours in one language. No clip is used twice."""
    random, left = np.random.default_rng(0), _clips_by_language(split)
    stretches: list[list[Reference]] = []
    while choices := [name for name in left if not stretches or name != stretches[-1][0].language]:
        counts = np.array([len(left[name]) for name in choices])
        language = str(random.choice(choices, p=counts / counts.sum()))
        clips = left[language]
        ends_s = np.cumsum([soundfile.info(clip.path).duration + _PAUSE_S for clip in clips])
        # Log-uniform, as short stretches are the hard ones.
        wanted_s = np.exp(random.uniform(*np.log(_STRETCH_S)))
        if fitting := [count for count, s in enumerate(ends_s, 1) if _STRETCH_S[0] <= s <= _STRETCH_S[1]]:
            count = min(fitting, key=lambda count: abs(ends_s[count - 1] - wanted_s))
            stretches.append(clips[:count])
            del clips[:count]
        if not (fitting and clips):
            del left[language]
    return stretches


def _join(groups: Sequence[Sequence[Reference]], path: Path) -> Reference:
    """Write the clips one after another, each at its own level. Each group becomes a stretch."""
    pause = np.zeros(round(_PAUSE_S * RATE), np.float32)
    pieces = [
        np.concatenate([part for clip in group for part in (read(clip.path), pause)]) for group in groups
    ]
    soundfile.write(path, np.concatenate(pieces).clip(-1, 1), RATE)
    edges_s = (np.cumsum([0, *map(len, pieces)]) / RATE).tolist()
    stretches = tuple(
        Stretch(edges_s[index], edges_s[index + 1], group[0].language, " ".join(clip.text for clip in group))
        for index, group in enumerate(groups)
    )
    languages = {stretch.language for stretch in stretches}
    language = languages.pop() if len(languages) == 1 else ""
    return Reference(path, " ".join(stretch.text for stretch in stretches), language, stretches=stretches)


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter).parse_args()
    for split in SPLITS:
        for name in SETS:
            references = load_set(name, split)
            minutes = sum(soundfile.info(each.path).duration for each in references) / 60
            print(f"{manifest_of(name, split)}: {len(references)} recordings, {minutes:.1f} min")


if __name__ == "__main__":
    main()
