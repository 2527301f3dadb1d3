"""A console in this process, and a visitor who reads its pages and fills in its forms."""

import http.client
import json
from contextlib import contextmanager
from html.parser import HTMLParser
from http.cookies import SimpleCookie
from urllib.parse import urlencode, urljoin, urlsplit

from posfee_gateway.api import METHODS
from posfee_gateway.client import Client
from posfee_gateway.console.listener import Console
from posfee_gateway.console.settings import Settings

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
JSON = {"Content-Type": "application/json"}
_INLINE = ("a", "bdi", "span", "strong", "time", "code")


@contextmanager
def running_console(target, tls_ca=None, **settings):
    with (
        Client(target, tls_ca=tls_ca, retry_for=0) as client,
        Console(Settings(port=0, **settings), client) as console,
    ):
        yield console


def route_of(method):
    return f"/{METHODS[method].containing_service.full_name}/{method}"


class Reply(HTMLParser):
    """`text` is what a page says, `links` where each link leads, and `forms` each one's fields."""

    def __init__(self, path, response):
        super().__init__()
        self.path, self.status, self.headers = path, response.status, response.headers
        self.body = response.read().decode()
        self.links, self.forms, self.tags = {}, {}, set()
        self._texts, self._link, self._form = [], None, {}
        if "html" in self.headers.get("Content-Type", ""):
            self.feed(self.body)
        self.text = " ".join("".join(self._texts).split())

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        return self.status, self.json["error"]["reason"]

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        self._texts.append("" if tag in _INLINE else " ")
        if tag == "a":
            self._link = len(self._texts), urljoin(self.path, given["href"])
        elif tag == "form":
            self._form = self.forms[given["action"]] = {}
        elif tag == "input" and (given.get("type") != "radio" or "checked" in given):
            self._form[given["name"]] = given.get("value") or ""

    def handle_endtag(self, tag):
        if tag == "a":
            start, path = self._link
            self.links["".join(self._texts[start:]).strip()] = path

    def handle_data(self, data):
        self._texts.append(data)


class Visitor:
    """Keeps cookies and follows redirects, as a browser does."""

    def __init__(self, url, tls=None, **headers):
        self._address, self._tls = urlsplit(url).netloc, tls
        self.headers, self.cookies = headers, SimpleCookie()

    def connect(self):
        if self._tls:
            return http.client.HTTPSConnection(self._address, timeout=60, context=self._tls)
        return http.client.HTTPConnection(self._address, timeout=60)

    def send(self, method, path, body=None, headers=()):
        cookies = "; ".join(f"{name}={each.value}" for name, each in self.cookies.items())
        connection = self.connect()
        try:
            sent = {"Cookie": cookies, **self.headers, **dict(headers)}
            connection.request(method, path.partition("#")[0], body, sent)
            reply = Reply(path, connection.getresponse())
        finally:
            connection.close()
        self.cookies.load(reply.headers.get("Set-Cookie", ""))
        return reply

    def get(self, path):
        return self._follow(self.send("GET", path))

    def post(self, path, fields):
        return self._follow(self.send("POST", path, urlencode(fields), FORM))

    def submit(self, page, action, typed=()):
        return self.post(action, page.forms[action] | dict(typed))

    def sign_in(self, token):
        return self.submit(self.get("/"), "/sign-in", {"token": token})

    def call(self, method, token=None, **fields):
        headers = JSON | ({"Authorization": f"Bearer {token}"} if token else {})
        return self.send("POST", route_of(method), json.dumps(fields), headers)

    def _follow(self, reply):
        return self.get(reply.headers["Location"]) if reply.status == 303 else reply


class MeteredClient(Client):
    """Keeps the size of each message that a gateway sends it."""

    def __init__(self, target):
        super().__init__(target, retry_for=0)
        # A list, so that the copies made for each token share it.
        self.sizes = []

    def call(self, request, **options):
        return self._noted(super().call(request, **options))

    def stream(self, request, **options):
        return (self._noted(reply) for reply in super().stream(request, **options))

    def _noted(self, reply):
        self.sizes.append(reply.ByteSize())
        return reply
