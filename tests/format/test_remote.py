"""Archives behind URLs, on servers that these tests start."""

import contextlib
import gc
import multiprocessing
import os
import pickle
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import pytest
from moto.server import ThreadedMotoServer

import condensin
from archive_samples import rows_of
from command_line import run_here

SIGNED = "/a%2Fb%7e.cnd?key=x%2Fy%3d&list=a,b%2Cc"


class Handler(BaseHTTPRequestHandler):
    """Serves `server.data`. Each request takes one of `server.faults`, while there are any."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        server, data = self.server, self.server.data
        fault = server.faults.pop(0) if server.faults else None
        asked = server.has_ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        body = data[int(asked[1]) : int(asked[2]) + 1] if asked else data
        status = fault if isinstance(fault, int) else 200 if not asked else 206 if body else 416
        body = b"" if status >= 300 else body[:-9] if fault == "short" else body
        server.requests += 1
        server.paths.append(self.path)
        self.close_connection = fault in ("hang up", "cut")
        if fault == "hang up":
            return
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", f'"{hash(data)}"')
        if status == 302:
            self.send_header("Location", f"/moved{SIGNED}")
        self.end_headers()
        if self.command == "GET" and server.pauses:
            self.write_slowly(body)
        elif self.command == "GET":
            self.wfile.write(body[:-9] if fault == "cut" else body)

    def write_slowly(self, body):
        step = len(body) // len(self.server.pauses) + 1
        with contextlib.suppress(ConnectionError):
            for number, pause in enumerate(self.server.pauses):
                time.sleep(pause)
                self.wfile.write(body[number * step :][:step])

    def do_HEAD(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def small_scale(monkeypatch):
    """The samples would fit in one page, and then be read by one request."""
    monkeypatch.setattr("condensin.format.remote.PAGE", 1 << 14)
    monkeypatch.setattr("condensin.format.remote.DELAYS", (0, 0, 0, 0))


@pytest.fixture
def server(aligned_archive):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.data, server.faults, server.has_ranges, server.requests = aligned_archive.read_bytes(), [], True, 0
        server.paths = []
        server.pauses = []
        server.url = f"http://127.0.0.1:{server.server_port}/a.cnd?token=secret"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def s3(monkeypatch):
    """A client for a bucket on a local server, and the storage options that reach it."""
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    client = boto3.client("s3", "us-east-1", endpoint_url=url, aws_access_key_id="test", aws_secret_access_key="test")
    client.create_bucket(Bucket="archives")
    yield client, {"endpoint_url": url, "key": "test", "secret": "test"}
    server.stop()


def local_rows(path, *region):
    with condensin.open(path) as archive:
        return rows_of(archive, *region)


def test_every_kind_is_read_over_http(server, any_archive):
    server.data = any_archive.read_bytes()
    with condensin.open(server.url) as archive:
        assert rows_of(pickle.loads(pickle.dumps(archive))) == rows_of(archive) == local_rows(any_archive)
        assert "secret" not in repr(archive)
    assert condensin.verify(server.url) == len(archive)


def test_queries_take_few_requests(server, aligned_archive):
    with condensin.open(server.url, threads=1) as archive:  # two threads may both fetch a page that they need
        for region, most in (("chr1:25,001-26,000", 10), ("chr2:3,001-4,000", 4)):
            assert rows_of(archive, region) == local_rows(aligned_archive, region)
            assert 0 < server.requests <= most
            server.requests = 0


def test_a_server_that_ignores_ranges_is_asked_once(server, aligned_archive):
    server.has_ranges = False
    with condensin.open(server.url) as archive:
        assert rows_of(archive) == local_rows(aligned_archive)
    assert server.requests == 2  # for the size, and for the content


@pytest.mark.parametrize("fault", [503, 429, "short", "cut", "hang up"])
def test_a_passing_fault_is_outlasted(server, aligned_archive, fault):
    server.faults = [fault] * 4 * (fault != "short")
    with condensin.open(server.url) as archive:
        server.faults = [fault] * 3
        assert rows_of(archive) == local_rows(aligned_archive)


@pytest.mark.parametrize(("fault", "cause"), [(503, "503"), (403, "403"), (404, "not found"), ("cut", "cut short")])
def test_a_lasting_fault_is_an_error_that_keeps_the_secret(server, fault, cause):
    with condensin.open(server.url) as archive:
        for attempt in (lambda: rows_of(archive), lambda: condensin.open(server.url)):
            server.faults = [fault] * 1000
            with pytest.raises(condensin.ArchiveError, match=f"{cause}") as caught:
                attempt()
            assert "secret" not in str(caught.value)


def test_a_signed_url_is_sent_as_it_is_spelt(server):
    server.faults = [302]
    condensin.info(f"http://127.0.0.1:{server.server_port}{SIGNED}")
    assert set(server.paths) == {SIGNED, f"/moved{SIGNED}"}


def test_a_proxy_is_used(server, monkeypatch):
    """The server is its own proxy, and a request to a proxy has the whole URL."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{server.server_port}")
    condensin.info(server.url)
    assert set(server.paths) == {server.url}


def test_only_silence_ends_a_request(server, monkeypatch):
    monkeypatch.setattr("condensin.format.remote.SILENCE_SECONDS", 0.5)
    monkeypatch.setattr("condensin.format.remote.DELAYS", ())
    server.has_ranges = False
    server.pauses = [0.1] * 12
    assert condensin.info(server.url)["records"] == 2400
    server.pauses = [0, 2]
    with pytest.raises(condensin.ArchiveError, match="Timeout"):
        condensin.info(server.url)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("verify {url}", "is intact"),
        ("verify {url} --against {url}", "only archives are read from URLs"),
        ("verify {url} {url}", "unexpected extra argument"),
        ("view {url} -r {url}", "is a URL; download it"),
        ("unpack {url} -o {url}", "outputs are local"),
        ("pack {url}", "only archives are read from URLs"),
    ],
)
def test_no_command_shows_a_secret(server, capfd, words, message):
    outcome = run_here(capfd, *words.format(url=server.url.replace("//", "//user:secret@")).split())
    assert message in outcome.err and "secret" not in outcome.err + outcome.out


@pytest.mark.parametrize("change", [lambda data: data[::-1], lambda data: data[:100], lambda data: b"x" + data])
def test_a_file_replaced_between_reads_is_an_error(server, change):
    with condensin.open(server.url) as archive:
        server.data = change(server.data)
        with pytest.raises(condensin.ArchiveError, match="replaced"):
            rows_of(archive)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_remote_handle_is_carried_across_fork(server):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    with condensin.open(server.url) as archive:
        expected = rows_of(archive)
        context.Process(target=lambda: theirs.send((rows_of(archive), gc.collect())[0]), daemon=True).start()
        assert ours.poll(60)
        assert ours.recv() == expected == rows_of(archive)


def test_s3(s3, aligned_archive, cohort, tmp_path):
    (client, options), url = s3, "s3://archives/a.cnd"
    with pytest.raises(condensin.ArchiveError, match="not found"):
        condensin.open(url, storage_options=options)
    client.put_object(Bucket="archives", Key="a.cnd", Body=aligned_archive.read_bytes())
    with condensin.open(url, storage_options=options) as archive:
        assert rows_of(pickle.loads(pickle.dumps(archive)), "chr2") == local_rows(aligned_archive, "chr2")
        assert condensin.concat([url, aligned_archive], tmp_path / "a.cnd", storage_options=options) == 2 * len(archive)
        client.put_object(Bucket="archives", Key="a.cnd", Body=cohort.archive.read_bytes())
        with pytest.raises(condensin.ArchiveError, match="replaced"):
            rows_of(archive)
    with condensin.open(url, storage_options=options) as archive:
        assert (archive.dosages() == cohort.dosages).all()


def test_a_driver_that_cannot_open_its_file(tmp_path):
    (tmp_path / "a.zip").write_text("not a zip file")
    for url in (f"zip://a.cnd::{tmp_path}/a.zip", f"zip://a.cnd::{tmp_path}/none.zip", f"file://{tmp_path}"):
        with pytest.raises(condensin.ArchiveError, match="can't read"):
            condensin.open(url)
