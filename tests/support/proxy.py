"""A loopback proxy in front of Redis that holds, drops and delays chosen requests and replies."""

import socket
import threading
from contextlib import suppress

from tests.support.processes import LOGIN

_PATIENCE = 90


def is_commit(data):
    return b"}:journal\r\n" in data and b"}:lease\r\n" in data


def is_shared_commit(data):
    return is_commit(data) and data.count(b"\r\nheader\r\n") > 1


def is_staging(data):
    return b"\r\nSET\r\n" in data[:16] and b"}:chunk:" in data


class Trap:
    """Holds the next matching request, or its reply, until it is released or dropped."""

    def __init__(self, matches, holds_reply):
        self.matches, self.holds_reply, self.link = matches, holds_reply, None
        self.sprung, self.answered, self._ended = (threading.Event() for _ in range(3))
        self._passes = True

    def wait(self):
        assert self.sprung.wait(_PATIENCE), "nothing ran into the trap"
        return self

    def release(self):
        self._ended.set()

    def drop(self):
        """Lose what is held, and close the connection."""
        self._passes = False
        self._ended.set()

    def hang_up(self):
        """Break the connection as the sender sees it, while its request is still on its way."""
        with suppress(OSError):
            self.link.client.shutdown(socket.SHUT_WR)

    def deliver(self):
        """Release a request, and wait until Redis has run it."""
        self.release()
        assert self.answered.wait(_PATIENCE), "Redis never answered the held request"

    def hold(self):
        self.sprung.set()
        self._ended.wait()
        return self._passes


class _Link:
    """One connection through the proxy."""

    def __init__(self, proxy, client, server):
        self.proxy, self.client, self.server, self._trap = proxy, client, server, None
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def run(self):
        requests = threading.Thread(target=self._pass_requests, daemon=True)
        requests.start()
        with suppress(OSError):
            while data := self.server.recv(1 << 18):
                trap, self._trap = self._trap, None
                if trap:
                    trap.answered.set()
                    if trap.holds_reply and not trap.hold():
                        break
                self.client.sendall(data)
        self.cut()
        requests.join()
        self.client.close()
        self.server.close()

    def cut(self):
        for end in (self.client, self.server):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _pass_requests(self):
        with suppress(OSError):
            while data := self.client.recv(1 << 18):
                if trap := self.proxy.claim_trap(data):
                    self._trap, trap.link = trap, self
                    if not (trap.holds_reply or trap.hold()):
                        break
                self.server.sendall(data)
        with suppress(OSError):
            self.server.shutdown(socket.SHUT_WR)


class Proxy:
    def __init__(self, port):
        """`port` is the server's, and may be changed to point new connections elsewhere."""
        self.port, self.refusing = port, False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.url = f"redis://{LOGIN}{self.address}"
        self._links, self._armed, self._traps = set(), [], []
        self._lock, self._closed = threading.Lock(), False
        self._accepting = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._accepting.start()
        return self

    def __exit__(self, *_):
        self._closed = True
        socket.create_connection(self._listener.getsockname()).close()
        self._accepting.join()
        self._listener.close()
        for trap in self._traps:
            trap.drop()
        self.cut()

    def hold_request(self, matches=is_commit):
        return self._arm(Trap(matches, holds_reply=False))

    def hold_reply(self, matches=is_commit):
        return self._arm(Trap(matches, holds_reply=True))

    def cut(self):
        for link in list(self._links):
            link.cut()

    def disarm(self, trap):
        """Let through whatever the trap holds, or would have held."""
        with self._lock, suppress(ValueError):
            self._armed.remove(trap)
        trap.release()

    def claim_trap(self, data):
        with self._lock:
            for trap in self._armed:
                if trap.matches(data):
                    self._armed.remove(trap)
                    return trap
        return None

    def _arm(self, trap):
        with self._lock:
            self._armed.append(trap)
            self._traps.append(trap)
        return trap

    def _accept(self):
        while not self._closed:
            client, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            if not (self.refusing or self._closed):
                link = _Link(self, client, socket.create_connection(("127.0.0.1", self.port)))
                self._links.add(link)
                link.run()
                self._links.remove(link)
