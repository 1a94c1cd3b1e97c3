"""Writes the manifest on which the shipped adapter is trained, and prints the command that trains it.

The last training speakers, the rain and the waves are left out: the former for tuning, and the latter as
the noisy set has noises of their kind.
"""

import argparse
import csv
import shlex
from pathlib import Path

from benchmarks.corpus import DATA, utterances_by_speaker
from benchmarks.tuning_set import HELD_OUT_SPEAKERS

_HELD_OUT_NOISES = ("rain", "waves")
_STRENGTHS = {"base": 1, "small": 0.6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--model", choices=_STRENGTHS, default="base")
    manifest = (options := parser.parse_args()).manifest
    speakers = sorted(utterances_by_speaker("librispeech-train").items())[:-HELD_OUT_SPEAKERS]
    rows = [(utterance.path, "en") for _, spoken in speakers for utterance in spoken]
    for folder in (DATA / "conversations", DATA / "languages"):
        with (folder / "manifest.csv").open(encoding="utf-8") as file:
            tuning = [row for row in csv.DictReader(file) if row["split"] == "tune"]
        rows += [(folder / row["path"], row.get("language", "en")) for row in tuning]
    with manifest.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("path", "language"), *rows])
    noises = sorted(path for folder in ("ambience", "music") for path in (DATA / folder).glob("*.flac"))
    flags = [f"--noise={path}" for path in noises if path.stem not in _HELD_OUT_NOISES]
    flags = [f"--model={options.model}", f"--strength={_STRENGTHS[options.model]}", "--afresh", *flags]
    print(shlex.join(["rehear", "train", "adapter", str(manifest), *flags]))


if __name__ == "__main__":
    main()
