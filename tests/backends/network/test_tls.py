import ssl
from contextlib import closing
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from chunked_stores import serving_files
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from bigdataviewer import BigDataViewerError
from bigdataviewer.backends.network.http_client import HttpClient

VARIABLES = ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "AWS_CA_BUNDLE"]


def write_certificate(path):
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name, now, day = x509.Name.from_rfc4514_string("CN=test"), datetime.now(UTC), timedelta(1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + secret)


@pytest.fixture
def url(tmp_path, monkeypatch):
    """Of a file on a server whose certificate, own.pem, nobody trusts."""
    for variable in VARIABLES:
        monkeypatch.delenv(variable, raising=False)
    (tmp_path / "a").write_bytes(b"abc")
    write_certificate(tmp_path / "own.pem")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "own.pem")
    with serving_files(tmp_path) as site:

        def accept():
            connection, address = site.socket.accept()
            return context.wrap_socket(connection, server_side=True), address

        site.get_request = accept
        yield site.url.replace("http", "https") + "/a"


def get(url):
    with closing(HttpClient()) as client:
        return client.get(url, 9).body


@pytest.mark.parametrize("variable", VARIABLES)
def test_a_certificate_counts_once_it_is_named(url, tmp_path, monkeypatch, variable):
    with pytest.raises(BigDataViewerError, match=r"not trusted \(self.signed.*SSL_CERT_FILE"):
        get(url)
    monkeypatch.setenv(variable, str(tmp_path / "own.pem"))
    assert get(url) == b"abc"
    (tmp_path / "own.pem").unlink()  # further connections do not read it again
    assert get(url) == b"abc"


def test_a_bundle_that_is_absent_is_named(url, tmp_path, monkeypatch):
    monkeypatch.setenv("AWS_CA_BUNDLE", str(tmp_path / "absent.pem"))
    with pytest.raises(BigDataViewerError, match=r"AWS_CA_BUNDLE names .*absent\.pem"):
        get(url)


def test_a_server_without_https(tmp_path):
    with serving_files(tmp_path) as site, pytest.raises(BigDataViewerError, match="does not speak HTTPS"):
        get(site.url.replace("http", "https"))
