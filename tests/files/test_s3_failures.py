"""A store on loopback that fails, stalls, refuses, or is in another region."""

import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlparse

import pyarrow as pa
import pyarrow.fs
import pytest
from deltalake import write_deltalake

import sscp_cli
from sscp_cli.files import s3
from sscp_cli.files.aws_settings import AwsSettings

CODES = {301: "PermanentRedirect", 403: "AccessDenied", 503: "SlowDown"}
ROWS = b"x,y\n1,2\n2,5\n4,4\n"
WHEN = "Mon, 01 Jan 2024 00:00:00 GMT"


class Bucket(BaseHTTPRequestHandler):
    """The server's `objects`, unless its `trouble` gives a status for the request."""

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    def do_GET(self):
        url = urlparse(self.path)
        query, key = dict(parse_qsl(url.query)), unquote(url.path)[1:].partition("/")[2]
        self.key = key or query.get("prefix", "")
        if status := self.server.trouble(self):
            body = f"<Error><Code>{CODES[status]}</Code></Error>".encode()
            return self.answer(status, body, x_amz_bucket_region=self.server.region)
        if not key:
            return self.answer(200, self.listing(self.key, "delimiter" in query))
        if (data := self.server.objects.get(key)) is None:
            return self.answer(404)
        about = {"ETag": f'"{hash(data)}"', "Last_Modified": WHEN}
        if "Range" not in self.headers:
            return self.answer(200, data, **about)
        first, last = map(int, self.headers["Range"][6:].split("-"))
        span = f"bytes {first}-{last}/{len(data)}"
        return self.answer(206, data[first : last + 1], Content_Range=span, **about)

    do_HEAD = do_GET

    def listing(self, prefix, one_level):
        found = {}
        for key, data in sorted(self.server.objects.items()):
            head, slash, _ = key.removeprefix(prefix).partition("/")
            if key.startswith(prefix) and slash and one_level:
                found[head] = f"<CommonPrefixes><Prefix>{prefix}{head}/</Prefix></CommonPrefixes>"
            elif key.startswith(prefix):
                found[key] = (
                    f"<Contents><Key>{key}</Key><Size>{len(data)}</Size>"
                    "<LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
                )
        listed = f"<KeyCount>{len(found)}</KeyCount>{''.join(found.values())}"
        return f"<ListBucketResult>{listed}</ListBucketResult>".encode()


@pytest.fixture
def store(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Bucket)
    server.objects, server.region = {"team/d.csv": ROWS}, "us-east-1"
    server.trouble, server.handle_error = lambda _: None, lambda *_: None
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.path.abspath("config"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(s3, "_regions", {})
    s3._connect.cache_clear()
    threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
    s3._connect.cache_clear()


def upload_overwritten_table(store):
    """Its live rows have the mean 2."""
    for x in ([90.0, 95], [1.0, 2, 3]):
        rows = pa.table({"day": [1] * len(x), "x": x})
        write_deltalake("t", rows, partition_by=["day"], mode="overwrite")
    store.objects |= {str(path): path.read_bytes() for path in Path("t").rglob("*.*")}


def test_a_failure_is_not_taken_for_the_lack_of_a_log(store, sscp, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    upload_overwritten_table(store)
    store.trouble = lambda request: "_delta_log" in request.key and 503
    assert "t/_delta_log cannot be read" in sscp("s3://b/t/day=1", code=1).err


def test_credentials_for_a_prefix_read_it_and_warn_only_of_a_likely_table(store, sscp):
    def outside(request):
        is_missing = request.command == "HEAD" and request.key not in store.objects
        return (is_missing or not request.key.startswith(("team/", "t/day=1/"))) and 403

    upload_overwritten_table(store)
    store.trouble = outside
    for url in ("team", "team/", "team/*.csv", "team/d.csv"):
        assert sscp("-q", f"s3://b/{url}", "-o", "out.csv").err == ""
        assert sscp_cli.load("out.csv").moments.n == 3
    assert sscp("update", "-q", "s.csv", "s3://b/team/later/").err == ""
    assert 'transaction log in "s3://b/t"' in sscp("-q", "s3://b/t/day=1/").err
    assert "credentials" in sscp("s3://b/other/d.csv", code=1).err


@pytest.mark.parametrize("source", ["variable", "profile"])
def test_a_request_is_made_as_often_as_the_settings_say(store, sscp, monkeypatch, source):
    Path("config").write_text("[default]\nmax_attempts=1\n[profile job]\nmax_attempts = 4 # busy\n")
    monkeypatch.setenv(
        *{"variable": ("AWS_MAX_ATTEMPTS", "2"), "profile": ("AWS_PROFILE", "job")}[source]
    )
    asked = []
    store.trouble = lambda request: asked.append(request.key) or 503
    assert "AWS_MAX_ATTEMPTS" in sscp("s3://b/team/d.csv", code=1).err
    assert len(asked) == {"variable": 2, "profile": 4}[source]


def test_the_default_attempts_and_bad_settings(store, sscp, monkeypatch):
    assert AwsSettings.read().attempts == 8
    monkeypatch.setenv("AWS_RETRY_MODE", "standard")
    assert AwsSettings.read().attempts == 3
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "0")
    assert "AWS_MAX_ATTEMPTS" in sscp("s3://b/team/d.csv", code=2).err


@pytest.mark.parametrize(("url", "mean"), [("team/d.csv", 7 / 3), ("t/", 2)])
def test_a_bucket_in_another_region(store, url, mean):
    upload_overwritten_table(store)
    store.region = "eu-north-1"
    store.trouble = lambda request: "/eu-north-1/" not in request.headers["Authorization"] and 301
    assert sscp_cli.build(f"s3://b/{url}", vars="x").moments.mean[0] == pytest.approx(mean)


def test_a_client_waits_for_a_slow_store(store, monkeypatch):
    monkeypatch.setattr(pyarrow.fs, "S3FileSystem", lambda **given: given)
    assert s3._filesystem(AwsSettings.read())["request_timeout"] == 60
    assert s3.storage_options("s3://b/t")["timeout"] == "60s"


def test_markers_on_s3(store):
    names = [f"part-0-tid-{job}-a.csv" for job in (1, 2, 3)]
    store.objects = {f"out/{name}": ROWS + b"7,7\n" * i for i, name in enumerate(names)}
    commit = f'{{"added": ["{names[1]}"], "removed": ["{names[0]}"]}}'
    store.objects |= {"out/_committed_2": commit.encode(), "out/_started_3": b""}
    for data in ("s3://b/out", "s3://b/out/*.csv", [f"s3://b/out/{name}" for name in names]):
        assert sscp_cli.build(data).moments.n == 4
