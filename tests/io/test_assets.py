import hashlib
import http.server
import io
import threading
import zipfile

import pytest

import pnpbench
from helpers import run, write_plugin
from pnpbench import Asset, InputError, Unavailable
from pnpbench_plugins.datasets.photographs import BSDSTrain

BODY = b"photons" * 60_000
HASH = hashlib.sha256(BODY).hexdigest()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Its address and the paths asked of it, with downloads allowed into an empty cache."""
    asked, archive = [], io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        for name, body in (("top/a", BODY), ("top/b", BODY), ("top/bad", b"")):
            files.writestr(name, body)

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            busy = self.path == "/busy" and len(asked) < 3
            status = 429 if busy else {"/gone": 404, "/limited": 429}.get(self.path, 200)
            body = {"/wrong": BODY.upper(), "/zip": archive.getvalue()}.get(self.path, BODY)
            if self.path == "/flaky" and "Range" in self.headers:
                status, body = 206, body[int(self.headers["Range"][6:-1]) :]
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            if status == 429:
                self.send_header("Retry-After", "1" if busy else "3600")
            if self.path == "/flaky":
                self.send_header("Accept-Ranges", "bytes")
            self.end_headers()
            self.wfile.write(body[: {"/cut": 99, "/flaky": 2**16 + 9}.get(self.path)])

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
    ("path", "cause"),
    [
        ("wrong", "SHA-256"),
        ("cut", "keeps breaking off"),
        ("gone", "no longer has it .HTTP 404"),
        ("limited", "limits requests .HTTP 429.*in 3600 s"),
    ],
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


@pytest.mark.parametrize(("path", "requests"), [("busy", 3), ("flaky", 7)])
def test_a_download_outlasts_a_busy_host_and_a_broken_line(server, path, requests):
    assert Asset("a.bin", HASH, f"{server[0]}/{path}").fetch().read_bytes() == BODY
    assert len(server[1]) == requests


@pytest.mark.parametrize("part", [BODY[:-5], b"not its start"])
def test_what_an_earlier_process_fetched_is_used_if_it_is_right(server, tmp_path, part):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache/.a.bin.partial").write_bytes(part)
    assert Asset("a.bin", HASH, f"{server[0]}/flaky").fetch().read_bytes() == BODY
    assert (len(server[1]) == 1) == BODY.startswith(part)


def test_an_archive_brings_many_files_in_one_request(server):
    address, asked = server
    for name in ("a", "b", "bad"):
        asset = Asset(name, HASH, f"{address}/{name}", (f"{address}/zip", f"top/{name}"))
        assert asset.fetch().read_bytes() == BODY
    assert asked == ["/zip", "/bad"]
    assert len({asset.archive[0] for asset in BSDSTrain.assets()}) == 1


def test_a_task_that_awaits_the_users_weights_can_be_fetched_and_run_in_part(data, project):
    assert len(pnpbench.fetch("paper-lidc")) > 5
    overrides = {"lidc.size": 16, "limit": 1}
    assert run("paper-lidc", only={"method": "fbp"}, overrides=overrides)["status"][0] == "ok"
    with pytest.raises(InputError, match=r"gsdrunet_ct\.ckpt does not exist"):
        run("paper-lidc", overrides=overrides)
