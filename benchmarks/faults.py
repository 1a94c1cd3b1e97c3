"""Nightly jobs under seeded faults and a live reader. It stops at the first loss or double.

Archives and DESTs are on disk and in moto's S3. A fault counts only if it struck.
"""

import argparse
import itertools
import os
import random
import tempfile
from collections import Counter
from importlib import import_module

QUICK = {"faults": 1, "nights": 2}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--nights", type=int, default=10, help="of each archive")
    parser.add_argument("--seed", type=int, default=0)


def run(options: argparse.Namespace) -> None:
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="test",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
    )
    # By name, since the tests' helpers are not typed.
    storms, servers = import_module("tests.support.storm"), import_module("tests.support.s3")
    chance, fired, done = random.Random(options.seed), Counter[str](), Counter[str]()
    runs = reads = 0
    with servers.s3_server() as s3:
        os.environ["AWS_ENDPOINT_URL"] = s3.endpoint
        for layout in itertools.cycle(storms.LAYOUTS):
            with tempfile.TemporaryDirectory() as folder:
                storm = storms.Storm(s3, folder, layout, chance.random())
                with storm.live_reader():
                    for _ in range(options.nights):
                        storm.night()
                    storm.finish()
            fired, done = fired + storm.fired, done + storm.done
            runs, reads = runs + options.nights + 1, reads + storm.reads
            print(f"{fired.total():,} faults", flush=True)
            if fired.total() >= options.faults:
                break
    for kind, count in (*fired.most_common(), *done.most_common()):
        print(f"{count:6,} {kind}")
    print(f"{fired.total():,} faults in {runs:,} runs, under {reads:,} live reads: nothing lost or doubled,")
    print("and every correction and name in place.")
