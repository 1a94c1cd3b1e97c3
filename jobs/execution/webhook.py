"""Posts JSON to a webhook. Its URL may hold a secret, so no message shows more of it than the host."""

import logging
import os
import re
import ssl
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

from jobs.spec.values import FROM_ENVIRONMENT, check_webhook_url

log = logging.getLogger(__name__)

_TIMEOUT_S = 10.0


def resolved(webhook: str) -> str | None:
    """The URL itself, or for `env:NAME` that variable's value, if it has one."""
    if webhook.startswith(FROM_ENVIRONMENT):
        return os.environ.get(webhook.removeprefix(FROM_ENVIRONMENT)) or None
    return webhook


def post_json(webhook: str, document: Mapping[str, Any], *, retry: bool = True) -> None:
    """Tries again after a fault that may pass. A failure is logged, never raised."""
    try:
        url = check_webhook_url(resolved(webhook) or "")
    except ValueError:
        name = webhook.removeprefix(FROM_ENVIRONMENT) if webhook.startswith(FROM_ENVIRONMENT) else "`notify`"
        log.warning("The webhook was not notified: %s holds no http:// or https:// URL.", name)
        return
    try:
        if (status := _post(url, document, retries=4 if retry else 0)) < 300:
            return
        cause = f"it answered {status}"
    except Exception as error:  # Its own text may quote the URL.
        system_error = re.search(r"\[(?:Errno -?\d+|SSL: \w+)\] ([^'\")]+)", str(error))
        cause = system_error[1] if system_error else type(error).__name__
    log.warning("The webhook at %s was not notified: %s.", urlsplit(url).hostname, cause)


def _post(url: str, document: Mapping[str, Any], retries: int) -> int:
    import requests
    from urllib3 import Retry

    logging.getLogger("urllib3.connectionpool").setLevel(logging.ERROR)  # It logs the path of each retry.
    policy = Retry(
        retries,
        allowed_methods=None,
        status_forcelist=(408, 429, *range(500, 600)),
        backoff_factor=1,
        retry_after_max=30,
        raise_on_status=False,
    )
    parts = urlsplit(url)
    # Latin-1 carries any bytes through requests.
    login = [unquote_to_bytes(text or "").decode("latin-1") for text in (parts.username, parts.password)]
    with requests.Session() as session:
        session.mount(f"{parts.scheme}://", requests.adapters.HTTPAdapter(max_retries=policy))
        return session.post(
            url,
            json=document,
            auth=(login[0], login[1]) if any(login) else None,
            headers={"User-Agent": "rehear"},
            timeout=_TIMEOUT_S,
            allow_redirects=False,  # One is followed with a GET, which loses the body and looks like success.
            verify=ssl.get_default_verify_paths().cafile
            or True,  # The system's, with a site's own authority.
        ).status_code
