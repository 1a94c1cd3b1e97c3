"""moto's S3 on loopback, behind a hook that sees each request and may spoil it."""

import logging
import threading
import uuid
from contextlib import contextmanager
from typing import NamedTuple

import boto3
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


class Call(NamedTuple):
    method: str
    path: str
    query: dict
    headers: dict


def refusal(status, code, message="refused"):
    return Response(f"<Error><Code>{code}</Code><Message>{message}</Message></Error>", status)


class S3Server:
    """`fault(call, forward)` returns the response; `forward()` gives moto's."""

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.calls = []
        self.fault = None
        self._moto = create_backend_app("s3")
        self._lock = threading.Lock()  # moto's objects are not safe to read while they are replaced.
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}"
        self.client = boto3.client("s3", endpoint_url=self.endpoint)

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
        self.calls.append(call)

        def forward():
            with self._lock:
                return Response.from_app(self._moto, environ, buffered=True)

        return (self.fault(call, forward) if self.fault else forward())(environ, start_response)


@contextmanager
def s3_server():
    """Point AWS_ENDPOINT_URL at its `endpoint`."""
    server = S3Server()
    threading.Thread(target=server._server.serve_forever, args=(0.05,), daemon=True).start()
    try:
        yield server
    finally:
        server._server.shutdown()
        server._server.server_close()
