"""A start on the peer of docs/exercise.md. It passes the stage `register`.

    dhtctl exercise peer -- python3 peer.py

Add the typed commands to `Peer.command`, and the messages of other peers to
`Peer.handle`. Only the main thread touches the peer, so it needs no locks.
"""

from __future__ import annotations

import json
import os
import queue
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import Any

Message = dict[str, Any]  # one JSON object
Address = tuple[str, int]


class Failure(Exception):
    """Ends a command. Its text goes into the result line."""


class Peer:
    def __init__(self, server: Address) -> None:
        self.server = server
        self.sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.address: Address | None = None
        # Two threads fill this queue: one with lines, one with messages.
        self.events: queue.Queue[str | Message] = queue.Queue()
        # These lines were typed, and wait for their turn.
        self.lines: deque[str] = deque()

    def command(self, name: str, args: list[str]) -> None:
        """Carries out a typed command, or raises Failure."""
        if name == "register" and len(args) == 3:
            ip, port = args[1], int(args[2])
            self.listen((ip, port))
            self.ask({"type": name, "name": args[0], "ip": ip, "port": port})
        elif self.address is None:
            raise Failure("first type: register NAME IP PORT")
        elif name == "deregister" and len(args) == 1:
            self.ask({"type": name, "name": args[0]})
        else:
            raise Failure("this command is not written yet")

    def handle(self, message: Message) -> None:
        """Acts on a message from another peer."""
        print("not handled yet:", message, file=sys.stderr)

    def send(self, to: Address, message: Message) -> None:
        self.sock.sendto(json.dumps(message).encode(), to)

    def ask(self, request: Message) -> Message:
        """Sends a request to the server, and returns its SUCCESS."""
        self.send(self.server, request)
        command: str = request["type"]
        reply = self.wait_for(lambda m: command == m.get("command"))
        if reply["type"] == "FAILURE":
            raise Failure(reply.get("reason", "the server refused"))
        return reply

    def wait_for(self, wanted: Callable[[Message], bool]) -> Message:
        """Returns the first wanted message, and handles those before it."""
        while True:
            event = self.events.get()
            if isinstance(event, str):
                self.lines.append(event)
            elif wanted(event):
                return event
            else:
                self.handle(event)

    def listen(self, address: Address) -> None:
        if address == self.address:
            return
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        # The stores of a whole file come in one burst.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        sock.bind(address)
        self.sock, self.address = sock, address
        threading.Thread(target=self.receive, args=[sock], daemon=True).start()

    def receive(self, sock: socket.socket) -> None:
        while True:
            try:
                self.events.put(json.loads(sock.recv(65536)))
            except (ConnectionResetError, ValueError) as error:
                print("cannot receive:", error, file=sys.stderr)

    def read_keyboard(self) -> None:
        for line in sys.stdin:
            self.events.put(line)

    def run(self) -> None:
        threading.Thread(target=self.read_keyboard, daemon=True).start()
        while True:
            event = self.lines.popleft() if self.lines else self.events.get()
            if not isinstance(event, str):
                self.handle(event)
            elif event.strip():
                self.run_line(event)

    def run_line(self, line: str) -> None:
        name, *args = line.split()
        try:
            self.command(name, args)
        except (Failure, OSError, OverflowError, ValueError) as error:
            print(f"FAILURE {name}: {error}", flush=True)
            return
        print(f"SUCCESS {name}", flush=True)
        if name == "deregister":
            os._exit(0)  # at once, although a thread is still reading stdin


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit("usage: peer.py SERVER-IP SERVER-PORT")
    Peer((sys.argv[1], int(sys.argv[2]))).run()
