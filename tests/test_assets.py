import hashlib
import http.server
import threading

import pytest

import pnpbench
from helpers import write_plugin
from pnpbench import Asset, InputError, Unavailable

BODY = b"photons" * 1000
HASH = hashlib.sha256(BODY).hexdigest()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Its address and the paths asked of it, with downloads allowed into an empty cache."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(404 if self.path == "/gone" else 200)
            self.send_header("Content-Length", str(len(BODY)))
            self.end_headers()
            self.wfile.write({"/cut": BODY[:99], "/wrong": BODY.upper()}.get(self.path, BODY))

        def log_message(self, *_):
            pass

    monkeypatch.setenv("PNPBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("PNPBENCH_OFFLINE")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}", asked
        httpd.shutdown()


def test_a_download_is_cached_and_repaired(server):
    address, asked = server
    asset = Asset("set/a.bin", HASH, f"{address}/a")
    assert asset.fetch().read_bytes() == asset.fetch().read_bytes() == BODY
    assert len(asked) == 1
    asset.fetch().write_bytes(b"damaged")
    assert asset.fetch().read_bytes() == BODY


@pytest.mark.parametrize(
    ("path", "cause"), [("wrong", "SHA-256"), ("cut", "download"), ("gone", "download")]
)
def test_a_bad_download_leaves_nothing(server, tmp_path, path, cause):
    with pytest.raises(Unavailable, match=cause):
        Asset("a.bin", HASH, f"{server[0]}/{path}").fetch()
    assert not list((tmp_path / "cache").iterdir())


def test_offline_asks_nothing(server, monkeypatch):
    monkeypatch.setenv("PNPBENCH_OFFLINE", "1")
    with pytest.raises(Unavailable, match="PNPBENCH_OFFLINE"):
        Asset("a.bin", HASH, f"{server[0]}/a").fetch()
    assert server[1] == []


def test_the_data_folder_comes_first_and_is_never_written(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PNPBENCH_DATA", str(tmp_path))
    asset = Asset("a.bin", HASH, f"{server[0]}/a")
    (tmp_path / "a.bin").write_bytes(BODY)
    assert asset.fetch() == tmp_path / "a.bin"
    (tmp_path / "a.bin").write_bytes(b"another file")
    with pytest.raises(InputError, match="damaged or another file"):
        asset.fetch()
    assert server[1] == []


def test_fetch_gets_a_components_assets(server, project):
    body = f"""
        class Mine(pnpbench.Dataset):
            name = "mine"
            @classmethod
            def assets(cls): return [pnpbench.Asset("a.bin", "{HASH}", "{server[0]}/a")]
            def images(self): return []
    """
    plugins = [write_plugin(body, datasets="Mine")]
    assert [path.read_bytes() for path in pnpbench.fetch("mine", plugins=plugins)] == [BODY]
    with pytest.raises(InputError, match="did you mean 'mine'"):
        pnpbench.fetch("mien", plugins=plugins)
