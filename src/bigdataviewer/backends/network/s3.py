"""A bucket on S3, or on a server that speaks its protocol."""

import os
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode

from lxml import etree

from bigdataviewer.backends.network.aws import Account
from bigdataviewer.backends.network.http_client import HttpClient, Reply, StatusError
from bigdataviewer.backends.network.logins import without_login
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.extras import install_command

_AMAZON = re.compile(r"https://s3([.-][a-z]{2}(-[a-z]+)+-[0-9])?\.amazonaws\.com")
_REGION = re.compile(r"[A-Za-z0-9_-]{1,40}")
_LISTING_BYTES = 2**24
_LISTING_PAGES = 10


class Bucket:
    """`endpoint` and `region` are those that a file names. Only the user's own endpoint gets credentials."""

    def __init__(self, name: str, endpoint: str | None = None, region: str | None = None) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,254}", name):
            raise BigDataViewerError(f"{name!r} is not the name of an S3 bucket")
        self._name, self._named = name, endpoint and _normal(endpoint)
        self._client, self._account = HttpClient(), Account()
        if not endpoint and self._account.hides_endpoint():
            raise BigDataViewerError(
                f"Cannot read s3://{name}: finding the server in your AWS profile needs the 's3' extra "
                f"({install_command('s3')}), or set AWS_ENDPOINT_URL"
            )
        own = self._account.endpoint and _normal(self._account.endpoint)
        self._endpoint = self._named or own
        if self._endpoint and _AMAZON.fullmatch(self._endpoint):
            self._endpoint = None  # the address then follows the bucket's region
        self.trusted = self._endpoint == (None if own and _AMAZON.fullmatch(own) else own or None)
        self._signs = self.trusted
        self._region = next(
            filter(_REGION.fullmatch, (region or "", self._account.region or "", "us-east-1"))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Bucket, (self._name, self._named, self._region)

    @property
    def address(self) -> str:
        """Where requests go."""
        if self._endpoint:
            return f"{self._endpoint}/{self._name}"
        server = f"s3.{self._region}.amazonaws.com" + ".cn" * self._region.startswith("cn-")
        if re.fullmatch("[a-z0-9-]+", self._name):  # Amazon's certificate covers no name with a dot
            return f"https://{self._name}.{server}"
        return f"https://{server}/{self._name}"

    def url(self, key: str) -> str:
        return f"{self.address}/{key}" if self._named else f"s3://{self._name}/{key}"

    def get(self, key: str, limit: int, headers: Mapping[str, str]) -> Reply:
        return self._request(quote(key), limit, headers, self.url(key))

    def folders(self, key: str) -> list[str] | None:
        prefix, names = key and f"{key}/", []
        query = {"delimiter": "/", "list-type": "2", "prefix": prefix}
        parser = etree.XMLParser(resolve_entities=False)
        for _ in range(_LISTING_PAGES):
            try:
                target = f"?{urlencode(sorted(query.items()), quote_via=quote)}"
                page = etree.fromstring(
                    bytes(self._request(target, _LISTING_BYTES, {}, self.url(key)).body), parser
                )
            except (StatusError, etree.XMLSyntaxError):
                return None
            found = page.iterfind("{*}CommonPrefixes/{*}Prefix")
            names += [(element.text or "").removeprefix(prefix).strip("/") for element in found]
            if not (token := page.findtext("{*}NextContinuationToken")):
                return names
            query["continuation-token"] = token
        return None

    def close(self) -> None:
        self._client.close()

    def _request(self, target: str, limit: int, headers: Mapping[str, str], name: str) -> Reply:
        if self._account.process != os.getpid():
            self._account = Account()  # botocore's locks may have been held at the fork
        signs = self._signs and self._account.has_credentials()
        try:
            return self._in_its_region(target, limit, headers, name, signs)
        except StatusError as error:
            if error.status not in (400, 401, 403):
                raise
            refusal = error
        if signs:  # credentials that have expired, or are for another service, must not lock a public bucket
            try:
                reply = self._in_its_region(target, limit, headers, name, signs=False)
            except StatusError as error:
                if error.absent:
                    raise
            else:
                self._signs = False
                return reply
        raise StatusError(f"{refusal}; {self._access(signs)}", refusal.status)

    def _in_its_region(
        self, target: str, limit: int, headers: Mapping[str, str], name: str, signs: bool
    ) -> Reply:
        def attempt(region: str) -> Reply:
            url = f"{self.address}/{target}"
            sent = self._account.signed(url, region, headers) if signs else headers
            return self._client.get(url, limit, headers=sent, name=name)

        assumed = self._region
        try:
            return attempt(assumed)
        except StatusError as error:
            region = error.headers.get("x-amz-bucket-region", assumed)
            if error.absent or region == assumed or not _REGION.fullmatch(region):
                raise
        self._region = region
        return attempt(region)

    def _access(self, signed: bool) -> str:
        if signed:
            return "your AWS credentials were sent"
        if not self.trusted:
            return f"only the XML names this server; to send it your credentials, set AWS_ENDPOINT_URL={self._named}"
        if problem := self._account.problem:
            self._account = Account()  # the user may sign on, and read again
            return f"the request was anonymous. {problem}"
        if self._account.lacks_botocore:
            return f"sending your AWS credentials needs the 's3' extra: {install_command('s3')}"
        return "the request was anonymous. For a private bucket, set AWS_PROFILE, or AWS_ACCESS_KEY_ID and its secret"


def _normal(endpoint: str) -> str:
    endpoint = endpoint.strip().rstrip("/")
    return without_login(endpoint if "://" in endpoint else f"https://{endpoint}")
