"""Where a recipe writes."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.runner import ROOT


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, help="stands in for the checkout; with --quick, the default is a temporary folder"
    )


def target(options: argparse.Namespace, shipped: Path) -> Path:
    """The place for a shipped file or folder. A quick run leaves the checkout's as it is."""
    if options.quick and not options.out:
        options.out = Path(tempfile.mkdtemp(prefix="rehear-recipe-"))
    path = (options.out or ROOT) / shipped.resolve().relative_to(ROOT.resolve())
    path.parent.mkdir(parents=True, exist_ok=True)
    print(f"Writing {path}", flush=True)
    return path
