"""Runs nightly jobs under seeded faults and a live reader, and stops at the first loss or double.

    python -m benchmarks.faults [--faults 1000] [--seed 0]

Archives and DESTs are on disk and in moto's S3. A fault counts only if it struck. It needs the `dev` extra.
"""

import argparse
import itertools
import os
import random
import tempfile
from collections import Counter
from importlib import import_module

_NIGHTS_AN_ARCHIVE = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="test",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        RAY_USAGE_STATS_ENABLED="0",
        ORT_DISABLE_TELEMETRY="1",
    )
    # By name, since the tests' helpers are not typed.
    storms, servers = import_module("tests.support.storm"), import_module("tests.support.s3")
    chance, fired = random.Random(arguments.seed), Counter[str]()
    runs = reads = 0
    with servers.s3_server() as s3:
        os.environ["AWS_ENDPOINT_URL"] = s3.endpoint
        for layout in itertools.cycle(storms.LAYOUTS):
            with tempfile.TemporaryDirectory() as folder:
                storm = storms.Storm(s3, folder, layout, chance.random())
                with storm.live_reader():
                    for _ in range(_NIGHTS_AN_ARCHIVE):
                        storm.night()
                    storm.finish()
            fired += storm.fired
            runs, reads = runs + _NIGHTS_AN_ARCHIVE + 1, reads + storm.reads
            print(f"{fired.total():,} faults", flush=True)
            if fired.total() >= arguments.faults:
                break
    for kind, count in fired.most_common():
        print(f"{count:6,} {kind}")
    print(f"{fired.total():,} faults in {runs:,} runs, under {reads:,} live reads: nothing lost or doubled.")


if __name__ == "__main__":
    main()
