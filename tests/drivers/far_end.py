"""The vehicle's end of each kind of link, made of the system's own parts."""

import select
import socket

from tests.drivers.support import open_terminal

KINDS = ["serial", "udp", "udpout", "tcp", "tcpin"]


class FarEnd:
    """Open `address`, then `meet`. `close` and `plug_in` are a replug."""

    def __init__(self, kind, folder):
        self.kind = kind
        self.channel = self._server = None
        self._alias = folder / "port"
        with socket.socket(type=socket.SOCK_STREAM if "tcp" in kind else socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self._endpoint = probe.getsockname()
        self.address = str(self._alias) if kind == "serial" else f"{kind}:127.0.0.1:{self._endpoint[1]}"
        self.plug_in()

    def plug_in(self):
        if self.kind == "serial":
            self.channel, name = open_terminal()
            self._alias.symlink_to(name)
        elif self.kind == "tcp":
            self._server = socket.create_server(self._endpoint)
            self._server.settimeout(30)
        elif self.kind != "tcpin":
            self.channel = socket.socket(type=socket.SOCK_DGRAM)
            self.channel.settimeout(30)
            (self.channel.connect if self.kind == "udp" else self.channel.bind)(self._endpoint)

    def meet(self):
        if self.kind == "tcp":
            self.channel = self._server.accept()[0]
            self.channel.settimeout(30)
        elif self.kind == "tcpin":
            self.channel = socket.create_connection(self._endpoint, 30)
        elif self.kind == "udpout":
            self.channel.connect(self.channel.recvfrom(100)[1])

    def send(self, data):
        (self.channel.write if self.kind == "serial" else self.channel.sendall)(data)

    def receive(self, size):
        return (self.channel.read if self.kind == "serial" else self.channel.recv)(size)

    def has_data(self):
        return bool(select.select([self.channel], [], [], 0.05)[0])

    def close(self):
        self._alias.unlink(missing_ok=True)
        for part in self._server, self.channel:
            if part is not None:
                part.close()
