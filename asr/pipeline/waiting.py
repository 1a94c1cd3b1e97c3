"""Signs of life, and of a download's progress, while a model is fetched or loaded."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

log = logging.getLogger("notices")  # A pool relays it from its workers.

_TICK_S = 0.5
_STEP_MB = 200


@contextmanager
def waiting_for(model: str, beat: Callable[[], None]) -> Iterator[None]:
    """The hub's client has time limits of its own. Another process may be the one that downloads."""
    repository, done = model.partition("@")[0], threading.Event()

    def watch() -> None:
        told = None
        while not done.wait(_TICK_S):
            beat()
            if (size := _arriving_bytes(repository)) and told != (steps := size // 10**6 // _STEP_MB):
                told = steps
                log.info("Fetching %s%s.", repository, f": {steps * _STEP_MB:,} MB so far" if steps else "")

    thread = threading.Thread(target=watch, name="waiting", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _arriving_bytes(repository: str) -> int:
    from huggingface_hub.constants import HF_HUB_CACHE

    blobs = Path(HF_HUB_CACHE, f"models--{repository.replace('/', '--')}", "blobs")
    with suppress(OSError):  # A file is renamed when it is whole.
        return sum(path.stat().st_size for path in blobs.glob("*.incomplete"))
    return 0
