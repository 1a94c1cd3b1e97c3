"""A webhook on loopback."""

import json
import threading
from types import SimpleNamespace

import pytest
from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.wrappers import Request, Response

SECRET = "hook-token-4711"


class _QuietHandler(WSGIRequestHandler):
    def log(self, *_):
        pass


@pytest.fixture
def webhook():
    """It gives the responses in `answers`, then 200. `posts` are the bodies of the `requests` it got."""
    hook = SimpleNamespace(answers=[], posts=[], requests=[])

    @Request.application
    def serve(request):
        hook.posts.append(json.loads(request.data or "null"))
        hook.requests.append(request)
        return hook.answers.pop(0) if hook.answers else Response()

    server = make_server("127.0.0.1", 0, serve, request_handler=_QuietHandler)
    hook.url = f"http://127.0.0.1:{server.server_port}/{SECRET}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield hook
    server.shutdown()
    server.server_close()
