"""The user's own AWS settings: the server, the region and the credentials. botocore reads profiles and signs."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from importlib.util import find_spec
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
            or any(os.path.isfile(os.path.expanduser(os.environ.get(*file))) for file in _FILES.items())
        )
        self.lacks_botocore = configured and find_spec("botocore") is None
        self._session, profile = None, {}
        if configured and not self.lacks_botocore:
            with _explained():
                self._session = imported("botocore.session").Session()
                profile = self._session.get_scoped_config()
        self.endpoint: str | None = _first("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL") or profile.get(
            "endpoint_url"
        )
        self.region: str | None = _first("AWS_REGION", "AWS_DEFAULT_REGION") or profile.get("region")

    def providers(self) -> list[Any]:
        """Where credentials are looked for, in order."""
        if self._session is None:
            return []
        chain = self._session.get_component("credential_provider").providers
        return [source for source in chain if self._asks_metadata or source.METHOD not in _METADATA_SERVICES]

    def has_credentials(self) -> bool:
        if self._session is None:
            return False
        with self._lock, _explained():
            return self._credentials is not None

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


def _first(*variables: str) -> str | None:
    return next(filter(None, map(os.environ.get, variables)), None)


@contextmanager
def _explained() -> Iterator[None]:
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        yield
    except (BotoCoreError, ClientError, OSError) as error:
        raise BigDataViewerError(f"Cannot use your AWS settings: {' '.join(str(error).split())}") from error
