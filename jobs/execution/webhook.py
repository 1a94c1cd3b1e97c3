"""Posts JSON to a webhook. Its URL may hold a secret, so no message shows more of it than the host."""

import base64
import json
import logging
import os
import string
import time
from collections.abc import Mapping
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote_to_bytes, urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

from jobs.spec.values import FROM_ENVIRONMENT, check_webhook_url

log = logging.getLogger(__name__)

_PAUSES_S = (1.0, 2.0, 4.0, 8.0)
_LONGEST_PAUSE_S = 30.0
_TIMEOUT_S = 10.0


class _NoRedirects(HTTPRedirectHandler):
    """urllib would follow one with a GET, which loses the body and looks like a success."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def resolved(webhook: str) -> str | None:
    """The URL itself, or for `env:NAME` that variable's value, if it has one."""
    if webhook.startswith(FROM_ENVIRONMENT):
        return os.environ.get(webhook.removeprefix(FROM_ENVIRONMENT)) or None
    return webhook


def post_json(webhook: str, document: Mapping[str, Any], *, retry: bool = True) -> None:
    """Tries again after a fault that may pass. A failure is logged, never raised."""
    try:
        request = _request(check_webhook_url(resolved(webhook) or ""), document)
    except ValueError:
        name = webhook.removeprefix(FROM_ENVIRONMENT) if webhook.startswith(FROM_ENVIRONMENT) else "`notify`"
        log.warning("The webhook was not notified: %s holds no http:// or https:// URL.", name)
        return
    for pause_s in (*(_PAUSES_S if retry else ()), None):
        may_pass, asked_s = True, 0.0
        try:
            build_opener(_NoRedirects).open(request, timeout=_TIMEOUT_S).close()
            return
        except HTTPError as answer:
            cause, may_pass = f"it answered {answer.code}", answer.code in (408, 429) or answer.code >= 500
            retry_after = answer.headers.get("Retry-After", "")
            asked_s = min(float(retry_after), _LONGEST_PAUSE_S) if retry_after.isdecimal() else 0.0
            answer.close()
        except Exception as error:  # Its own text may quote the URL.
            reason = error.reason if isinstance(error, URLError) else error
            cause = getattr(reason, "strerror", None) or type(reason).__name__
        if pause_s is None or not may_pass:
            log.warning("The webhook at %s was not notified: %s.", request.host, cause)
            return
        time.sleep(max(pause_s, asked_s))


def _request(url: str, document: Mapping[str, Any]) -> Request:
    parts, headers = urlsplit(url), {"Content-Type": "application/json", "User-Agent": "rehear"}
    login, _, host = parts.netloc.rpartition("@")
    if login:
        pair = unquote_to_bytes(login if ":" in login else f"{login}:")
        headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
    address = parts._replace(netloc=host.encode("idna").decode()).geturl()
    return Request(quote(address, safe=string.punctuation), json.dumps(document).encode(), headers)
