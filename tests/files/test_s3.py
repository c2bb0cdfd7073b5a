"""s3:// inputs, from moto's server on loopback."""

import io
from pathlib import Path

import boto3
import pytest
from cache_support import files_read
from deltalake import DeltaTable, write_deltalake
from moto.s3.models import s3_backends
from moto.server import ThreadedMotoServer
from support import assert_moments, correlated

import sscp_cli
from sscp_cli.files import s3


@pytest.fixture(scope="module")
def endpoint():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def bucket(endpoint, monkeypatch):
    for name, value in {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    client = boto3.client("s3", endpoint_url=endpoint)
    client.create_bucket(Bucket="lake")
    yield lambda key, body: client.put_object(Bucket="lake", Key=key, Body=body)
    s3_backends.reset()


def test_objects_prefixes_patterns_and_update(bucket, shell):
    data, packed = correlated(90, 2), io.BytesIO()
    bucket("set/day=01/part.parquet", data[:30].to_parquet(index=False))
    bucket("set/day=02/part.csv", data[30:60].to_csv(index=False).encode())
    bucket("set/_SUCCESS", b"")
    shell("sscp build 's3://lake/set/*/*.parquet' -o one.csv")
    assert_moments(sscp_cli.load("one.csv").moments, data[:30])

    shell("sscp update state.csv s3://lake/set/ --by day")
    data[60:].to_csv(packed, index=False, compression="gzip")
    bucket("set/day=03/part.csv.gz", packed.getvalue())
    assert (
        shell("sscp update state.csv s3://lake/set; sscp update state.csv s3://lake/set").err == ""
    )
    table = sscp_cli.load("state.csv")
    assert list(table.groups) == [("01",), ("02",), ("03",)]
    assert_moments(table.moments, data)

    for url in ("s3://lake/absent.csv", "s3://absent/set"):
        assert url in shell(f"sscp build {url}", code=1).err


def test_keys_are_listed_as_files_are(bucket, shell):
    for number, key in enumerate(["d[1].csv", "d1.csv", "in/a.csv", "in/b.log", "in/_tmp/c.csv"]):
        bucket(key, b"x\n" + b"%d\n" % number * (number + 1))
    bucket("in", b"")
    for url, rows in {"d[1].csv": 1, "in": 7, "in/*.log": 4, "i*/**/*.csv": 3}.items():
        assert f"N,,{rows}," in shell(f"sscp 's3://lake/{url}'").out


def test_an_object_is_the_same_as_its_local_copy_and_every_byte_counts(bucket, shell):
    data = correlated(250_000, 2)
    data.to_parquet("a.parquet", compression=None, use_dictionary=False)
    bucket("big/a.parquet", Path("a.parquet").read_bytes())
    shell("sscp update s.csv a.parquet; sscp update s.csv s3://lake/big")
    assert sscp_cli.load("s.csv").moments.n == 250_000
    assert "twice" in shell("sscp s3://lake/big | sscp merge - s.csv", code=1).err
    data.loc[5000, "y"] = data.y[5001]
    bucket("big/a.parquet", data.to_parquet(compression=None, use_dictionary=False))
    assert "has changed" in shell("sscp update s.csv s3://lake/big", code=1).err


def test_a_delta_table(bucket, shell):
    data = correlated(60, 2).assign(p=["a", "b"] * 30)
    write_deltalake("t", data, partition_by=["p"])
    DeltaTable("t").delete("y > 3")
    for path in Path("t").rglob("*.*"):
        bucket(str(path), path.read_bytes())
    shell("sscp update s.csv s3://lake/t --by p; sscp update s.csv t")
    assert_moments(sscp_cli.load("s.csv").moments, data.query("y <= 3"))


def test_a_network_failure_does_not_blame_the_format(bucket, shell):
    closed = "http://127.0.0.1:1"
    said = shell(
        "sscp s3://lake/a.csv", code=1, AWS_ENDPOINT_URL_S3=closed, AWS_MAX_ATTEMPTS="1"
    ).err
    assert "network" in said
    assert "--input-format" not in said


def test_a_key_with_two_slashes_does_not_block_the_others(bucket, shell):
    bucket("in/1.csv", b"x,y\n1,2\n2,5\n")
    bucket("in//2.csv", b"x,y\n3,2\n4,5\n")
    assert "in//2.csv" in shell("sscp build -q s3://lake/in -o t.csv").err
    assert sscp_cli.load("t.csv").moments.n == 2


def test_the_cache_knows_an_object_by_its_etag(bucket, monkeypatch):
    monkeypatch.setattr(s3, "_object", lambda o: s3.Object(f"s3://{o.path}", o.size, f"{o.size}:1"))
    names = ["s3://lake/set/day=1/a.csv", "s3://lake/set/day=2/b.parquet"]
    bucket("set/day=1/a.csv", b"x1,y\n1,2\n3,5\n")
    bucket("set/day=2/b.parquet", correlated(9, 1).to_parquet())
    assert files_read("s3://lake/set", by="day") == names
    bucket("set/day=1/a.csv", b"x1,y\n1,2\n3,8\n")
    assert files_read("s3://lake/set", by="day") == names[:1]
    table = sscp_cli.build("s3://lake/set", by="day", cache="sums")
    assert (table.groups["1",].mean[1], len([*Path("sums").iterdir()])) == (5, 2)
