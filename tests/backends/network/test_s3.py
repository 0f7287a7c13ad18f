import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from chunked_stores import serving_files, write_image, write_json, write_n5_array
from network_servers import Answer, network_xml
from stored_datasets import noise

import bigdataviewer as bdv
from bigdataviewer.backends.network import aws
from bigdataviewer.backends.network.aws import Account
from bigdataviewer.backends.network.s3 import Bucket

DATA = noise((3, 5, 6))
ZGROUPS = '<zgroup setup="0" tp="0" path="v.zarr"/>'


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buckets") / "bucket"
    write_image(folder / "a b+c/v.zarr", DATA, version=3, shards=True)
    write_n5_array(folder / "a.n5/setup0/timepoint0/s0", DATA, (2, 4, 4))
    write_json(folder / "a.n5/setup0/attributes.json", {"downsamplingFactors": [[1, 1, 1]]})
    (folder / "a.xml").write_bytes(network_xml("bdv.n5", n5="a.n5"))
    return folder


@pytest.fixture(scope="module")
def moto(files):
    """The address of a server with the files in the buckets `public` and `private`."""
    import botocore.session
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    client = botocore.session.Session().create_client(
        "s3", "us-east-1", endpoint_url=url, aws_access_key_id="dummy", aws_secret_access_key="dummy"
    )
    for bucket in ("public", "private"):
        client.create_bucket(Bucket=bucket)
        for path in filter(Path.is_file, files.rglob("*")):
            client.put_object(Bucket=bucket, Key=path.relative_to(files).as_posix(), Body=path.read_bytes())
    rule = {"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": "arn:aws:s3:::public/*"}
    client.put_bucket_policy(
        Bucket="public", Policy=json.dumps({"Version": "2012-10-17", "Statement": [rule]})
    )
    yield url
    server.stop()


@pytest.fixture
def credentials(monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")


def mobie(open_network, endpoint, bucket):
    return open_network(
        "bdv.n5.s3", Key="a.n5", SigningRegion="us-west-2", ServiceEndpoint=endpoint, BucketName=bucket
    )


@pytest.mark.parametrize(
    ("name", "children"),
    [
        ("bdv.n5", {"n5": "s3://public/a.n5"}),
        ("bdv.multimg.zarr", {"zarr": "s3://public/a b+c/", "zgroups": ZGROUPS}),
        ("bdv.multimg.zarr", {"zarr": "s3://public/a%20b+c/", "zgroups": ZGROUPS}),
        ("bdv.multimg.zarr", {"s3bucket": "public", "zarr": "/a b+c", "zgroups": ZGROUPS}),
    ],
)
def test_an_xml_that_names_a_public_bucket(moto, monkeypatch, open_network, name, children):
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    assert np.array_equal(open_network(name, **children).view(), DATA)


def test_a_container_and_an_xml_in_a_bucket(moto, credentials, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    for location in ("s3://private/a b+c/v.zarr", "s3://private/a.xml", "s3://public/a.n5/setup0/timepoint0"):
        with bdv.open(location) as ds:
            assert np.array_equal(pickle.loads(pickle.dumps(ds.view())), DATA)
    with pytest.raises(
        bdv.BigDataViewerError, match=r"several images: a b\+c/v\.zarr, a\.n5/setup0/timepoint0"
    ):
        bdv.open("s3://private")


def test_a_private_bucket_needs_credentials(moto, monkeypatch, open_network, tmp_path):
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    with pytest.raises(bdv.BigDataViewerError, match=r"s3://private/a\.n5/.*403.*anonymous"):
        open_network("bdv.n5", n5="s3://private/a.n5").view()
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    monkeypatch.setenv("AWS_PROFILE", "lab")
    profile = f"[profile lab]\nendpoint_url={moto}\naws_access_key_id=dummy\naws_secret_access_key=dummy"
    (tmp_path / "AWS_CONFIG_FILE").write_text(profile)
    assert np.array_equal(open_network("bdv.n5", n5="s3://private/a.n5").view(), DATA)
    assert sorted(Bucket("private").folders("")) == ["a b+c", "a.n5"]
    assert b"dummy" not in pickle.dumps(Bucket("private"))


def test_credentials_do_not_go_where_only_a_file_points(moto, files, credentials, monkeypatch, open_network):
    with serving_files(files.parent) as site:
        assert np.array_equal(mobie(open_network, site.url, "bucket").view(), DATA)
    assert site.requests
    assert not any("Authorization" in headers for _, headers in site.requests)
    with pytest.raises(bdv.BigDataViewerError, match=f"403.*AWS_ENDPOINT_URL={moto}"):
        mobie(open_network, moto, "private").view()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"{moto}/")
    assert np.array_equal(mobie(open_network, moto, "private").view(), DATA)


def test_rejected_credentials_do_not_lock_a_public_bucket(files, credentials, monkeypatch, open_network):
    with serving_files(
        files.parent, refuse=lambda request: "Authorization" in request.headers and 403
    ) as site:
        monkeypatch.setenv("AWS_ENDPOINT_URL", site.url)
        assert np.array_equal(open_network("bdv.n5", n5="s3://bucket/a.n5").view(), DATA)
    assert sum("Authorization" in headers for _, headers in site.requests) == 1


def test_the_region_is_learnt_from_the_server(stub, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", stub.url)
    answers = iter([Answer(status=301, headers={"x-amz-bucket-region": "eu-west-2"}), b"abc"])
    stub.answer = lambda path: next(answers)
    bucket = Bucket("bucket")
    assert bucket.get("a", 9, {}).body == b"abc"
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert pickle.loads(pickle.dumps(bucket)).address == "https://bucket.s3.eu-west-2.amazonaws.com"


def test_default_addresses(monkeypatch):
    """No request is made."""
    assert Bucket("a-b").address == "https://a-b.s3.us-east-1.amazonaws.com"
    assert Bucket("a.b", region="evil.invalid/").address == "https://s3.us-east-1.amazonaws.com/a.b"
    assert Bucket("a", "https://s3.amazonaws.com", "eu-west-1").trusted
    assert not Bucket("a", "https://s3.amazonaws.com.invalid").trusted
    monkeypatch.setenv("AWS_ENDPOINT_URL", "https://own.invalid")
    assert Bucket("a").address == "https://own.invalid/a"
    assert not Bucket("a", "https://s3.amazonaws.com").trusted
    with pytest.raises(bdv.BigDataViewerError, match="not the name of an S3 bucket"):
        Bucket("evil.invalid#")


def test_metadata_services_are_asked_only_on_request(credentials, monkeypatch):
    """The sources are listed, and none is asked."""
    services = {"iam-role", "container-role"}
    methods = {provider.METHOD for provider in Account().providers()}
    assert "env" in methods
    assert not services & methods
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "false")
    assert services <= {provider.METHOD for provider in Account().providers()}


def test_an_unknown_profile_is_named(monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "nobody")
    with pytest.raises(bdv.BigDataViewerError, match=r"AWS settings.*nobody"):
        Account()


def test_credentials_that_cannot_be_had_do_not_lock_a_public_bucket(moto, monkeypatch, tmp_path):
    monkeypatch.setenv("AWS_ENDPOINT_URL", moto)
    (tmp_path / "AWS_CONFIG_FILE").write_text("[default]\ncredential_process = no-such-program\n")
    assert np.array_equal(bdv.open("s3://public/a.xml").view().values, DATA)
    with pytest.raises(bdv.BigDataViewerError, match=r"403.*anonymous\. Cannot use your AWS settings"):
        bdv.open("s3://private/a.xml")


@pytest.mark.parametrize("section", ["", "s3 =\n  ", "services = own\n[services own]\ns3 =\n  "])
def test_a_profiles_own_server(tmp_path, monkeypatch, section):
    """No request is made."""
    (tmp_path / "AWS_CONFIG_FILE").write_text(f"[default]\n{section}endpoint_url = https://own.invalid\n")
    assert Bucket("a").address == "https://own.invalid/a"
    monkeypatch.setattr(aws, "find_spec", lambda name: None)
    with pytest.raises(bdv.BigDataViewerError, match="needs the 's3' extra"):
        Bucket("a")
    assert Bucket("a", "https://named.invalid").address == "https://named.invalid/a"
