"""Arrow imports pandas, if it is installed, only to ask whether a list is a Series."""

import sys
from importlib.abc import MetaPathFinder

import pyarrow as pa


class _PandasIsMissing(MetaPathFinder):
    def find_spec(self, fullname: str, *_: object, **__: object) -> None:
        if fullname == "pandas":
            raise ModuleNotFoundError(fullname)


def keep_arrow_from_importing_pandas() -> None:
    """Saves each process 49 MB and 0.2 s. Arrow asks once, and again only if a DataFrame is wanted."""
    sys.meta_path.insert(0, finder := _PandasIsMissing())
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(finder)
