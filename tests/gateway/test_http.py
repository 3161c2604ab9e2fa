"""The server's ranges, conditions, secrets and limits."""

import contextlib
import email
import http.client
import shutil
import socket
import urllib.parse

import pytest

import condensin
from condensin.gateway import serving
from condensin.gateway.ranges import MAX_RANGES


def ask(url, method="GET", **headers):
    parts = urllib.parse.urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=30)) as connection:
        connection.request(method, parts.path, headers={name.replace("_", "-"): own for name, own in headers.items()})
        reply = connection.getresponse()
        return reply.status, reply.headers, reply.read()


@pytest.fixture(scope="module")
def file(served, originals):
    return served["pair_1.fastq"], sorted(originals.folder.glob("*.fq"))[0].read_bytes()


@pytest.mark.parametrize(
    ("asked", "span"),
    [("0-0", slice(1)), ("70000-", slice(70000, None)), ("-28", slice(-28, None)), ("5-" + "9" * 5000, slice(5, None))],
    ids=["one", "open", "suffix", "past the end"],
)
def test_a_range(file, asked, span):
    url, content = file
    status, headers, body = ask(url, Range=f"bytes={asked}")
    places = range(len(content))[span]
    assert (status, body) == (206, content[span])
    assert headers["Content-Range"] == f"bytes {places[0]}-{places[-1]}/{len(content)}"


@pytest.mark.parametrize("asked", ["9-1", "-0", "-", "x", "99999999-", "0-,0-", ",".join(["1-1"] * (MAX_RANGES + 1))])
def test_a_range_that_is_refused(file, asked):
    status, headers, body = ask(file[0], Range=f"bytes={asked}")
    assert (status, headers["Content-Range"], body) == (416, f"bytes */{len(file[1])}", b"")


def test_several_ranges(file):
    status, headers, body = ask(file[0], Range="bytes=100-199, -5")
    message = email.message_from_bytes(f"Content-Type: {headers['Content-Type']}\r\n\r\n".encode() + body)
    assert status == 206
    assert [part.get_payload(decode=True) for part in message.get_payload()] == [file[1][100:200], file[1][-5:]]


def test_conditions(file, served):
    url, content = file
    status, headers, body = ask(url, "HEAD")
    tag = headers["ETag"]
    assert (status, headers["Content-Length"], body) == (200, str(len(content)), b"")
    assert tag != ask(served["pair_2.fastq"], "HEAD")[1]["ETag"]
    assert ask(url, If_None_Match=f'"other", {tag}')[0] == 304
    assert ask(url, If_Match='"other"')[0] == 412
    assert ask(url, Range="bytes=0-1", If_Range=tag)[2] == content[:2]
    assert ask(url, Range="bytes=0-1", If_Range='"other"')[2] == ask(url, Range="lines=0-1")[2] == content
    assert ask(url, "PUT")[0] == 405


def test_without_the_token_all_paths_look_alike(file):
    root, token, name = file[0].rsplit("/", 2)
    paths = [
        "/",
        f"/{name}",
        f"/x/{name}",
        f"/{token[:-1]}/{name}",
        "/%ff/",
        f"/{token}/../{token}/{name}",
        f"/{token}/x",
    ]
    assert {ask(root + path)[::2] for path in paths} == {(404, b"")}
    assert ask(f"{root}/x/{name}", "PUT", Origin="https://other.example")[::2] == (404, b"")


def test_origins(file):
    assert ask(file[0], Origin="https://other.example")[::2] == (403, b"")
    for method, expected in (("OPTIONS", 204), ("GET", 200)):
        status, headers, _ = ask(file[0], method, Origin="https://viewer.example")
        assert (status, headers["Access-Control-Allow-Origin"]) == (expected, "https://viewer.example")


def test_a_long_header_is_refused(file):
    assert ask(file[0], Filler="x" * 2 * serving.MAX_LINE)[0] == 400


def test_odd_names_damage_and_the_limit_on_connections(originals, run_gateway, tmp_path):
    archive = shutil.copy(originals.archives[0], tmp_path / "<b>é.cnd")
    with condensin.open(archive) as opened:
        offset, size = opened._scanner.container.extent("parts/0/qualities.0")
    data = bytearray(archive.read_bytes())
    data[offset + size - 9] ^= 1
    archive.write_bytes(data)
    with run_gateway(2, "serve", archive, "--port", 0, "--token", "secret") as urls, contextlib.ExitStack() as stack:
        url = urls["%3Cb%3E%C3%A9.bam"]
        page = ask(url.rpartition("/")[0])[2].decode()
        assert "/secret/%3Cb%3E%C3%A9.bam" in page and "&lt;b&gt;é.bam" in page and "<b>" not in page
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            ask(url)
        assert ask(url, Range="bytes=-100")[::2] == (500, b"")
        address = ("127.0.0.1", urllib.parse.urlsplit(url).port)
        held = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(serving.MAX_CONNECTIONS + 9)]
        assert held[-1].recv(99).startswith(b"HTTP/1.1 503")


def test_a_taken_port_is_named(originals):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(condensin.OutputError, match="--port 0"):
        condensin.serve(originals.archives[2], port=taken.getsockname()[1])
