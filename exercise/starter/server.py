"""A start on the server of docs/exercise.md. It passes the stage `register`.

    dhtctl exercise server -- python3 server.py

Add a method for each further command, and enter it in `Server.answer`.
"""

import json
import re
import socket
import sys
from typing import Any, TypedDict

Message = dict[str, Any]  # one JSON object


class Tuple(TypedDict):
    """Who a peer is, and where it listens."""

    name: str
    ip: str
    port: int


def failure(reason: str) -> Message:
    return {"type": "FAILURE", "reason": reason}


class Server:
    def __init__(self) -> None:
        self.users: dict[str, Tuple] = {}

    def answer(self, request: Message) -> Message:
        if request["type"] == "register":
            return self.register(request)
        if request["type"] == "deregister":
            return self.deregister(request["name"])
        return failure("this command is not written yet")

    def register(self, request: Message) -> Message:
        name, ip, port = request["name"], request["ip"], request["port"]
        if not re.fullmatch("[A-Za-z]{1,15}", name):
            return failure("a name is 1 to 15 letters")
        if name in self.users:
            return failure("the name is taken")
        for user in self.users.values():
            if user["ip"] == ip and user["port"] == port:
                return failure("the port is taken")
        self.users[name] = {"name": name, "ip": ip, "port": port}
        return {"type": "SUCCESS"}

    def deregister(self, name: str) -> Message:
        if name not in self.users:
            return failure("the name is not registered")
        del self.users[name]
        return {"type": "SUCCESS"}


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: server.py PORT")
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind(("", int(sys.argv[1])))
    server = Server()
    while True:
        try:
            datagram, sender = sock.recvfrom(65536)
        except ConnectionResetError:
            continue  # Windows reports here that a reply found a closed port.
        request = json.loads(datagram)
        reply = server.answer(request)
        reply["command"] = request["type"]
        print(request, "->", reply, file=sys.stderr)
        sock.sendto(json.dumps(reply).encode(), sender)


if __name__ == "__main__":
    main()
