import io
import socket
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from dmfa_lightning.datamodules.download import cache_home, download_path, fetch
from dmfa_lightning.datamodules.trips import PortoSource
from dmfa_lightning.support.errors import DMFAError
from tests.trips.reading import read

CONTENT = np.random.default_rng(0).bytes(50_000)


class Handler(BaseHTTPRequestHandler):
    """Serves `content`, and breaks off after each of `allowances` bytes in turn."""

    def do_GET(self):
        server = self.server
        content, wanted = server.content, self.headers["Range"]
        server.requests.append(wanted)
        if content is None:
            return self.send_error(404)
        resumed = wanted and server.resumes and self.headers["If-Range"] in (None, server.tag)
        start = int(wanted.removeprefix("bytes=").rstrip("-")) if resumed else 0
        if start >= len(content):
            self.send_response(416)
            self.send_header("Content-Range", f"bytes */{len(content)}")
            return self.end_headers()
        self.send_response(206 if resumed else 200)
        self.send_header("ETag", server.tag)
        self.send_header("Content-Length", str(len(content) - start))
        if resumed:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.end_headers()
        return self.wfile.write(content[start:][: server.allowances.pop(0) if server.allowances else None])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DMFA_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.content, server.tag, server.resumes, server.allowances, server.requests = CONTENT, '"1"', True, [], []
        server.url = f"http://127.0.0.1:{server.server_port}/file"
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield server
        server.shutdown()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_file_is_fetched_once_however_many_ask(server):
    with ThreadPoolExecutor(4) as pool:
        paths = set(pool.map(lambda _: fetch(server.url, "data.bin", len(CONTENT)), range(4)))
    (path,) = paths
    assert path.read_bytes() == CONTENT
    assert path.is_relative_to(cache_home())
    assert server.requests == [None]


def test_a_broken_transfer_resumes_by_itself(server):
    server.allowances = [10_000] * 4
    assert fetch(server.url, "data.bin").read_bytes() == CONTENT
    assert server.requests == [None, "bytes=10000-", "bytes=20000-", "bytes=30000-", "bytes=40000-"]


@pytest.mark.parametrize("change", ["none", "cannot resume", "new edition"])
def test_repeating_the_command_completes_a_failed_download(server, change, recwarn):
    server.allowances = [10_000, 0, 0, 0]
    with pytest.raises(DMFAError, match="first 10,000 bytes are kept"):
        fetch(server.url, "data.bin")
    assert not download_path(server.url, "data.bin").exists()
    server.resumes = change != "cannot resume"
    if change == "new edition":
        server.content, server.tag = CONTENT[::-1], '"2"'
    assert fetch(server.url, "data.bin").read_bytes() == server.content
    assert server.requests[-1] == "bytes=10000-"
    assert sum("so it starts again" in str(warning.message) for warning in recwarn) == (change != "none")


def test_a_server_that_cannot_resume_is_given_up_once_attempts_get_no_further(server):
    server.resumes, server.allowances = False, [10_000, 20_000, 5_000, 20_000, 15_000]
    with pytest.warns(match="starts again"), pytest.raises(DMFAError, match=r"(?s)otherwise starts again.*data\.path"):
        fetch(server.url, "data.bin")
    assert len(server.requests) == 5


@pytest.mark.parametrize(("held", "requests"), [(CONTENT, 1), (CONTENT + b"extra", 2)], ids=["whole", "too long"])
def test_a_partial_file_that_lacks_nothing(server, held, requests):
    partial = download_path(server.url, "data.bin.partial")
    partial.parent.mkdir(parents=True)
    partial.write_bytes(held)
    assert fetch(server.url, "data.bin").read_bytes() == CONTENT
    assert len(server.requests) == requests


def test_an_unexpected_size_is_only_a_warning(server):
    with pytest.warns(UserWarning, match="50,000 bytes, not the expected 7"):
        assert fetch(server.url, "data.bin", size=7).read_bytes() == CONTENT


def test_a_failed_crc_is_an_error_and_is_not_kept(server):
    whole = zipped({"train.csv": CONTENT})
    server.content = whole[:1000] + b"noise" + whole[1005:]
    with pytest.raises(DMFAError, match=r"train\.csv fails its CRC check"):
        fetch(server.url, "data.zip")
    server.content = whole
    assert fetch(server.url, "data.zip").read_bytes() == whole


def test_a_login_page_is_not_taken_for_the_archive(server):
    server.content = b"<html>Please log in</html>"
    with pytest.raises(DMFAError, match="damaged"):
        fetch(server.url, "data.zip")


def test_a_file_that_has_gone(server):
    server.content = None
    with pytest.raises(DMFAError, match="answered 404"):
        fetch(server.url, "data.zip")


def test_without_a_network_it_says_what_to_fetch_and_how_to_pass_it():
    with socket.socket() as silent:  # bound but not listening, so it refuses
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/data.zip"
        with pytest.raises(DMFAError, match=rf"(?s)no network.*{url}.*data\.path=FILE"):
            fetch(url, "data.zip")


TRAIN = 'TRIP_ID,POLYLINE\n1,"[[-8.61,41.15],[-8.62,41.15]]"\n2,[]\n'


@pytest.mark.filterwarnings("ignore:.*not the expected")
def test_porto_reads_the_zip_inside_the_downloaded_zip(server, tmp_path):
    inner = zipped({"train.csv": TRAIN})
    server.content = zipped({"solution_challengeII.csv": "a,b\n1,2\n", "train.csv.zip": inner, "test.csv": "a\n1\n"})
    source = PortoSource(url=server.url)
    assert source.fingerprint() != PortoSource(url=server.url + "2").fingerprint()
    assert not server.requests
    downloaded = read(source)
    assert downloaded.skipped == [None, "empty"]
    assert "may be another edition" in downloaded.notes
    assert read(source).ids == ["1", "2"]
    assert len(server.requests) == 1
    for name, content in [("by hand.zip", server.content), ("train.csv.zip", inner)]:
        (tmp_path / name).write_bytes(content)
        np.testing.assert_array_equal(read(PortoSource(str(tmp_path / name), url=server.url)).values, downloaded.values)


@pytest.mark.filterwarnings("ignore:.*not the expected")
def test_a_failed_crc_in_the_inner_zip_is_an_error(server):
    server.content = zipped({"train.csv.zip": zipped({"train.csv": TRAIN}).replace(b"-8.62", b"-8.63")})
    with pytest.raises(DMFAError, match=r"(?s)CRC.*download was removed"):
        PortoSource(url=server.url).read()
    assert not download_path(server.url, "porto.zip").exists()
