"""These tests run the vendors' own clients. Their requests end in memory, and no socket may be opened."""

import json
import socket
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from mock_devices import Clock


@pytest.fixture(autouse=True)
def offline(tmp_path, monkeypatch):
    def refuse(*_, **__):
        pytest.fail("a test tried to reach the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def serve(monkeypatch):
    """Send every request to `answer(method, path, query, body)`, which returns a status and a value or its JSON."""

    def install(answer):
        def send(adapter, request, **_):
            url, response = urlsplit(request.url), requests.Response()
            status, content = answer(request.method, url.path, parse_qs(url.query), json.loads(request.body or "null"))
            response.status_code, response.request, response.url = status, request, request.url
            response._content = (content if isinstance(content, str) else json.dumps(content)).encode()
            response._content_consumed, response.encoding = True, "utf-8"
            return response

        monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)

    return install
