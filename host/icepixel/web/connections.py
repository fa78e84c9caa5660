"""Keeps clients that idle, or never read, from using up file descriptors and memory."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from aiohttp import web

MAX_CONNECTIONS = 128
#: Of answers that have been made and not yet read, all together.
_MAX_UNSENT_BYTES = 64 * 2**20


@dataclass
class _Client:
    #: aiohttp forgets it when it closes, but it stays open for as long as it has unsent bytes.
    transport: Any
    used_at: float
    is_held: bool = False


class Connections:
    """Only the event loop calls it. Where there are too many, the one that was used longest ago goes."""

    def __init__(self) -> None:
        self.server: web.Server | None = None
        self._clients: dict[web.RequestHandler, _Client] = {}

    def accept(self) -> web.RequestHandler:
        assert self.server is not None
        self._make_room()
        return self.server()

    def note_request(self, request: web.Request) -> None:
        self._make_room()
        if client := self._clients.get(request.protocol):
            client.used_at = time.monotonic()

    @contextmanager
    def held(self, request: web.Request) -> Iterator[None]:
        """Meanwhile its connection stays. Callers limit how many are held, and for how long without progress."""
        client = self._clients.get(request.protocol) or _Client(None, 0)
        was_held, client.is_held = client.is_held, True
        try:
            yield
        finally:
            client.is_held, client.used_at = was_held, time.monotonic()

    def close_all_but(self, spared: web.RequestHandler | None) -> None:
        self._make_room()
        for connection in self._clients.keys() - {spared}:
            self._clients.pop(connection).transport.abort()

    def _make_room(self) -> None:
        now, known = time.monotonic(), self._clients
        connections = self.server.connections if self.server else []
        self._clients = {
            each: known.get(each) or _Client(each.transport, now)
            for each in connections
            if each in known or (each.transport is not None and not each.transport.is_closing())
        }
        unsent = {each: client.transport.get_write_buffer_size() for each, client in self._clients.items()}
        surplus, surplus_bytes = len(self._clients) - MAX_CONNECTIONS, sum(unsent.values()) - _MAX_UNSENT_BYTES
        for connection, client in sorted(self._clients.items(), key=lambda pair: pair[1].used_at):
            if not client.is_held and (surplus > 0 or (surplus_bytes > 0 and unsent[connection])):
                surplus, surplus_bytes = surplus - 1, surplus_bytes - unsent[connection]
                self._clients.pop(connection).transport.abort()
