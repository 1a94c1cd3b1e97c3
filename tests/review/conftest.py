import asyncio
import threading
from contextlib import contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from aiohttp import web

from jobs.results.corrections import Correction, Corrections
from jobs.review.access import Access
from jobs.review.archive import Archive
from jobs.review.queue import ReviewQueue
from jobs.review.server import make_app
from tests.analysis.conftest import make_results, make_segment  # noqa: F401
from tests.analysis.test_report import browser  # noqa: F401
from tests.finetune.conftest import torch  # noqa: F401
from tests.jobs.conftest import archive, dest, rehear, running_s3, s3, transcribe  # noqa: F401


@pytest.fixture
def correct():
    """Stores a correction for the version of the audio that DEST holds."""

    def store(root, uri, start_s, end_s, text, channel=0):
        version = Archive(str(root)).row(str(uri))["source_version"]
        correction = Correction(str(uri), channel, start_s, end_s, text, version, datetime.now(UTC))
        Corrections(str(root)).replace([], [correction])
        return correction

    return store


@pytest.fixture
def reviewer(browser):  # noqa: F811
    """Also checks that the page asks no other server and logs no error."""

    @contextmanager
    def open_(server):
        with browser.new_page(viewport={"width": 1366, "height": 650}) as page:
            errors, requests = [], []
            page.on("pageerror", lambda error: errors.append(error))
            page.on("request", lambda request: requests.append(request.url.removeprefix("blob:")))
            page.goto(server.url)
            page.locator("article").wait_for()
            yield page
            assert errors == []
            assert all(url.startswith(server.origin) for url in requests)

    return open_


@pytest.fixture
def serving():
    """The review server in a thread."""

    @contextmanager
    def serve(root):
        results, access, loop = Archive(str(root)), Access("127.0.0.1"), asyncio.new_event_loop()
        queue = ReviewQueue(results)
        runner = web.AppRunner(make_app(results, queue, access), shutdown_timeout=1)
        thread = threading.Thread(target=loop.run_forever)
        thread.start()

        def run(step):
            return asyncio.run_coroutine_threadsafe(step, loop).result()

        run(runner.setup())
        run(web.TCPSite(runner, "127.0.0.1", 0).start())
        origin = f"http://127.0.0.1:{runner.addresses[0][1]}"
        try:
            yield SimpleNamespace(origin=origin, token=access.token, url=f"{origin}/?token={access.token}")
        finally:
            run(runner.cleanup())
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()
            queue.close()

    return serve
