"""s3:// inputs, from moto's server on loopback."""

import io

import boto3
import pytest
from moto.server import ThreadedMotoServer
from support import assert_moments, correlated

import sscp_cli


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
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
    server.stop()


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
