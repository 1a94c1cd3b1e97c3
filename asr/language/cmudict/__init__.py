"""Carnegie Mellon's pronouncing dictionary, unchanged from cmusphinx/cmudict, under the licence beside it.

It ships here because the package that wraps it is GPL, and PocketSphinx has no wheel for each Python.
"""

import gzip
from pathlib import Path

VERSION = "1.1.3"
"""Search indexes name it, so it changes with the file."""


def dict_string() -> str:
    return gzip.decompress(Path(__file__).with_name("cmudict.dict.gz").read_bytes()).decode()
