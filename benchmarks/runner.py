"""The command line of `benchmarks` and of `recipes`.

A command is a module with `run(options)`. It may have `arguments(parser)`, and `QUICK`: the defaults that
replace the usual ones under `--quick`.
"""

import argparse
import ast
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
ONE_THREAD_OFFLINE = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
    "ORT_DISABLE_TELEMETRY": "1",
}


def main(
    package: str, names: Sequence[str], prepare: Callable[[argparse.ArgumentParser], None] | None = None
) -> None:
    """`prepare` adds the flags that all commands of the package share."""
    name, *flags = sys.argv[1:] or ["--help"]
    if name not in names:
        listing = "\n".join(f"  {each:21}{_summary(package, each)}" for each in names)
        usage = f"usage: python -m {package} NAME [--quick] [--help]\n\n{listing}"
        if name not in ("-h", "--help"):
            sys.exit(f"There is no {name}.\n{usage}")
        print(usage)
        return
    os.environ.update(ONE_THREAD_OFFLINE)  # Libraries read it as they are imported.
    logging.basicConfig(format="%(message)s")
    module = import_module(f"{package}.{name.replace('-', '_')}")
    parser = argparse.ArgumentParser(
        f"python -m {package} {name}",
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--quick", action="store_true", help="a tiny run, which only shows that it works")
    for add in filter(None, (prepare, getattr(module, "arguments", None))):
        add(parser)
    if parser.parse_args(flags).quick:
        parser.set_defaults(**getattr(module, "QUICK", {}))
    module.run(parser.parse_args(flags))


def _summary(package: str, name: str) -> str:
    """Read from the source, as some commands import PyTorch."""
    source = (ROOT / package / f"{name.replace('-', '_')}.py").read_text(encoding="utf-8")
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
