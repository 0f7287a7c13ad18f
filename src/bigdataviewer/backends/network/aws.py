"""The user's own AWS settings: the server, the region and the credentials. botocore reads profiles and signs."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.threads import imported

_METADATA_SERVICES = ("iam-role", "container-role")
_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_PROFILE", "AWS_DEFAULT_PROFILE", "AWS_WEB_IDENTITY_TOKEN_FILE")
_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}


class Account:
    """Belongs to one process, and is never pickled: a worker has credentials of its own."""

    def __init__(self) -> None:
        self.process = os.getpid()
        self._lock = threading.Lock()
        self._asks_metadata = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "false"
        configured = (
            self._asks_metadata
            or any(map(os.environ.get, _VARIABLES))
            or any(map(os.path.isfile, map(_file, _FILES)))
        )
        self.lacks_botocore = configured and find_spec("botocore") is None
        self.problem: str | None = None
        """Why the credentials could not be had, such as a sign-on that has expired."""
        self._session, profile, service = None, {}, {}
        if configured and not self.lacks_botocore:
            with _explained():
                self._session = imported("botocore.session").Session()
                profile = self._session.get_scoped_config()
                services = self._session.full_config.get("services", {})
                service = services.get(profile.get("services"), profile).get("s3")
        self.endpoint: str | None = (
            _first("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
            or (service.get("endpoint_url") if isinstance(service, dict) else None)
            or profile.get("endpoint_url")
        )
        self.region: str | None = _first("AWS_REGION", "AWS_DEFAULT_REGION") or profile.get("region")

    def hides_endpoint(self) -> bool:
        """Whether a profile, which only botocore can read, may name another server than Amazon's."""
        if self.lacks_botocore and not self.endpoint:
            with suppress(OSError):
                return b"endpoint_url" in _file("AWS_CONFIG_FILE").read_bytes()
        return False

    def providers(self) -> list[Any]:
        """Where credentials are looked for, in order."""
        if self._session is None:
            return []
        chain = self._session.get_component("credential_provider").providers
        return [source for source in chain if self._asks_metadata or source.METHOD not in _METADATA_SERVICES]

    def has_credentials(self) -> bool:
        with self._lock:
            if self._session is None or self.problem:
                return False
            try:
                with _explained():
                    return bool(self._credentials and self._credentials.get_frozen_credentials())
            except BigDataViewerError as error:
                self.problem = str(error)
                return False

    def signed(self, url: str, region: str, headers: Mapping[str, str]) -> dict[str, str]:
        """The headers of a signed request."""
        from botocore.auth import S3SigV4Auth
        from botocore.awsrequest import AWSRequest

        with _explained():
            request = AWSRequest("GET", url, dict(headers))
            S3SigV4Auth(self._credentials.get_frozen_credentials(), "s3", region).add_auth(request)
        return dict(request.headers.items())

    @cached_property
    def _credentials(self) -> Any:
        return next(filter(None, (provider.load() for provider in self.providers())), None)


def _file(variable: str) -> Path:
    return Path(os.path.expanduser(os.environ.get(variable, _FILES[variable])))


def _first(*variables: str) -> str | None:
    return next(filter(None, map(os.environ.get, variables)), None)


@contextmanager
def _explained() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError, OSError) as error:
        raise BigDataViewerError(f"Cannot use your AWS settings: {' '.join(str(error).split())}") from error
