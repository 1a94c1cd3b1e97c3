"""moto's S3 on loopback, behind a hook that sees each request and may spoil it."""

import io
import logging
import threading
import uuid
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import urlencode
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import boto3
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response

ODD_PAGES = (
    *("empty", "short and without a token", "empty and without a token", "out of order"),
    *("lacking keys", "repeating keys", "not a listing"),
)


class Call(NamedTuple):
    method: str
    path: str
    query: dict
    headers: dict


def refusal(status, code, message="refused"):
    return Response(f"<Error><Code>{code}</Code><Message>{message}</Message></Error>", status)


def listing_page(keys=(), *, is_truncated=True, token=None):
    """`keys` are entries of a real listing."""
    entries = "".join(
        f"<Contents><Key>{escape(key['Key'])}</Key><Size>{key['Size']}</Size><ETag>{key['ETag']}</ETag></Contents>"
        for key in keys
    )
    after = f"<NextContinuationToken>{escape(token)}</NextContinuationToken>" if token else ""
    truncated = f"<IsTruncated>{str(is_truncated).lower()}</IsTruncated>"
    return Response(f"<ListBucketResult>{truncated}{after}{entries}</ListBucketResult>")


def spoiled_listing(kind, call, forward):
    """One of `ODD_PAGES` in answer to the first request of a listing."""
    token = call.query.get("continuation-token", "")
    if token.startswith("after:"):
        query = {"list-type": 2, "prefix": call.query["prefix"], "start-after": token.removeprefix("after:")}
        return forward(urlencode(query))
    if token:
        return forward()
    if kind == "empty":
        return listing_page(token=f"after:{call.query.get('start-after', '')}")
    page = ElementTree.fromstring(forward().get_data())
    fields = ("Key", "Size", "ETag")
    keys = [{name: each.findtext(f"{{*}}{name}") for name in fields} for each in page.findall("{*}Contents")]
    pages = {
        "short and without a token": listing_page(keys[:1], is_truncated=len(keys) > 1),
        "empty and without a token": listing_page(),
        "out of order": listing_page(keys[::-1], is_truncated=False),
        "lacking keys": listing_page(keys[::2], is_truncated=False),
        "repeating keys": listing_page(sorted(keys * 2, key=lambda key: key["Key"]), is_truncated=False),
        "not a listing": Response("<html><body>Please log in</body></html>"),
    }
    return pages[kind]


class S3Server:
    """`fault(call, forward)` returns the response; `forward()` gives moto's, also much later."""

    def __init__(self, certificate=None):
        """`certificate` is the files of one for localhost and of its key."""
        from moto.moto_server.werkzeug_app import create_backend_app

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.calls = []
        self.fault = None
        self._moto = create_backend_app("s3")
        self._lock = threading.Lock()  # moto's objects are not safe to read while they are replaced.
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True, ssl_context=certificate)
        self.endpoint = (
            f"{'https://localhost' if certificate else 'http://127.0.0.1'}:{self._server.server_port}"
        )
        self.client = boto3.client("s3", endpoint_url=self.endpoint, verify=certificate and certificate[0])

    def new_bucket(self):
        name = f"bucket-{uuid.uuid4().hex[:8]}"
        self.client.create_bucket(Bucket=name)
        return f"s3://{name}"

    def put(self, uri, content, **options):
        bucket, _, key = uri.removeprefix("s3://").partition("/")
        self.client.put_object(Bucket=bucket, Key=key, Body=content, **options)

    def _serve(self, environ, start_response):
        request = Request(environ)
        call = Call(request.method, request.path, dict(request.args), dict(request.headers))
        body = request.get_data()
        self.calls.append(call)

        def forward(query=environ["QUERY_STRING"], without=()):
            passed = {name: value for name, value in environ.items() if name not in without}
            with self._lock:
                return Response.from_app(
                    self._moto,
                    passed | {"wsgi.input": io.BytesIO(body), "QUERY_STRING": query},
                    buffered=True,
                )

        return (self.fault(call, forward) if self.fault else forward())(environ, start_response)


@contextmanager
def s3_server(certificate=None):
    """Point AWS_ENDPOINT_URL at its `endpoint`."""
    server = S3Server(certificate)
    threading.Thread(target=server._server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield server
    finally:
        server._server.shutdown()
        server._server.server_close()
