"""Who may reach the console."""

import ipaddress
import secrets
from typing import Any
from urllib.parse import parse_qs, urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def is_token(given: str, token: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), token.encode())


class OriginGuard:
    """Refuses other origins, and tells the browser to load nothing from other hosts.

    On loopback it answers only to loopback's names, which defeats DNS rebinding. On a network,
    even looking needs the token.
    """

    def __init__(self, app: ASGIApp, host: str, token: str, tiles: str | None) -> None:
        self._app, self._is_local, self._token = app, is_loopback(host), token
        tile_server = "{0.scheme}://{0.netloc}".format(urlsplit(tiles)) if tiles else ""
        policy = (
            "default-src 'self' 'unsafe-inline' 'unsafe-eval' data:; frame-ancestors 'none'; "
            f"img-src 'self' data: {tile_server}"
        )
        self._headers = [
            (b"content-security-policy", policy.strip().encode()),
            (b"referrer-policy", b"strict-origin"),
        ]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._headers]
            await send(message)

        if scope["type"] == "lifespan" or not (objection := self._objection(scope)):
            await self._app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(objection, 403)(scope, receive, send)

    def _objection(self, scope: Any) -> str:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        name = host.rpartition("]")[0].lstrip("[") or host.partition(":")[0]
        if self._is_local and not is_loopback(name):
            return "This console answers only to the address that it printed."
        if origin not in (None, f"http://{host}"):
            return "Requests from another origin are refused."
        if not self._is_local and not scope["path"].startswith("/_nicegui"):
            given = parse_qs(scope["query_string"].decode("latin-1")).get("token", [""])[0]
            if not is_token(given, self._token):
                return "Open the address that the console printed, with its token."
        return ""
