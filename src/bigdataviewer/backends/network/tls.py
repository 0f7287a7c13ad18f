"""Which certificates are trusted, and what to say when a secure connection fails."""

import os
import ssl
from functools import lru_cache
from importlib.util import find_spec

from urllib3.util import create_urllib3_context

from bigdataviewer.threads import imported

_OPENSSL = ("SSL_CERT_FILE", "SSL_CERT_DIR")
_BUNDLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "AWS_CA_BUNDLE")


def context() -> ssl.SSLContext:
    """Shared by all connections of a process, since reading the certificates costs far more than a handshake."""
    return _context(os.getpid(), tuple(map(os.environ.get, _OPENSSL + _BUNDLES)))


@lru_cache(4)
def _context(process: int, settings: tuple[str | None, ...]) -> ssl.SSLContext:
    """The arguments only key the cache. A forked child needs its own: OpenSSL's locks may have been held."""
    made, system = create_urllib3_context(), ssl.get_default_verify_paths()
    made.load_default_certs()
    if not (system.cafile or made.get_ca_certs()) and find_spec("certifi"):  # as python.org's Python on a Mac
        made.load_verify_locations(imported("certifi").where())
    bundles = {os.environ.get(variable): variable for variable in _BUNDLES}
    for path, variable in bundles.items():
        if path and path != system.cafile:
            try:
                made.load_verify_locations(*((None, path) if os.path.isdir(path) else (path,)))
            except OSError as error:
                raise ValueError(f"{variable} names {path}, which holds no readable certificate") from error
    return made


def explanation(error: ssl.SSLError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the server's certificate is not trusted ({error.verify_message.rstrip('.')}). "
            "If your institute issues its own, set SSL_CERT_FILE to the file of its authority"
        )
    if error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
        return "the server does not speak HTTPS there; its address may start with http://"
    return f"the secure connection failed ({error.reason or error})"
