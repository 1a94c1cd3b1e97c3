"""Who may use the review server: the holder of its token, by one of its own names, from its own page."""

import ipaddress
import secrets
import socket
from collections.abc import Iterable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

_HEADERS = {
    # The waveform library styles its own elements.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self' blob:; media-src blob:; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Access:
    def __init__(self, host: str, names: Iterable[str] = ()) -> None:
        """`host` is where the server listens, and `names` are further ones by which it may be reached."""
        self.token = secrets.token_urlsafe(24)
        self._is_open = host != "localhost" and not ((address := _address(host)) and address.is_loopback)
        own = [socket.gethostname()] if self._is_open else []
        self._names = {name.lower() for name in ("localhost", "127.0.0.1", "::1", host, *own, *names)}
        # Browsers share cookies among the ports of a host, so each server names its own.
        self._cookie = f"rehear-{secrets.token_hex(4)}"

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._is_own_host(request.headers.get("Host", "")):
            raise web.HTTPForbidden(text="This is not one of the server's names: add it with --allow-host.")
        if not _is_own_page(request):
            raise web.HTTPForbidden(text="Requests from other sites are refused.")
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        given = request.query.get("token") or bearer or request.cookies.get(self._cookie, "")
        if not (given.isascii() and secrets.compare_digest(given, self.token)):
            raise web.HTTPUnauthorized(text="Open the address that `rehear review` printed, with its token.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        if "token" in request.query:
            response.set_cookie(self._cookie, self.token, httponly=True, samesite="Strict")
        return response

    def _is_own_host(self, header: str) -> bool:
        """Another site can point a name of its own at this machine, but cannot borrow an address."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            return False
        return name in self._names or (self._is_open and _address(name) is not None)


def _is_own_page(request: web.Request) -> bool:
    """A link from elsewhere may open the page, and do nothing else."""
    origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site", "none")
    if origin is not None and origin.partition("://")[2] != request.headers["Host"]:
        return False
    return site in ("same-origin", "none") or (request.method, request.path) == ("GET", "/")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
