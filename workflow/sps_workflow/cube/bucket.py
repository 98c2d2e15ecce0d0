"""An S3 bucket, through obstore."""

import contextlib
import os
import re
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sps_workflow.errors import InputError


class Bucket:
    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        name, _, prefix = rest.partition("/")
        if "@" in name or "?" in rest:
            raise InputError("a cube's URL must not hold credentials; set them as AWS_* variables")
        if scheme.lower() != "s3" or not name:
            raise InputError(f"{url} is not a supported location; use a path or s3://bucket/name")
        try:
            from obstore.exceptions import AlreadyExistsError, BaseError
            from obstore.store import S3Store
        except ImportError:
            raise InputError(f"{url} needs obstore; install the `s3` extra") from None
        options, client = _profile(), dict[str, Any]()
        named = options.pop("ca_bundle", None)
        if bundle := os.environ.get("AWS_CA_BUNDLE") or named:
            client["root_certificate"] = _certificates(bundle)
        names = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
        if endpoint := next(filter(None, map(os.environ.get, names)), options.get("endpoint")):
            options["endpoint"] = endpoint
            if endpoint.startswith("http://"):  # whoever spelt it so means to reach it that way
                client["allow_http"] = True
        options |= {"client_options": client} if client else {}
        try:
            self._store = S3Store(name, prefix=unquote(prefix).strip("/") or None, **options)
        except (BaseError, ValueError) as error:
            raise InputError(f"{url} is not usable: {cause(error)}") from None
        self._exists = AlreadyExistsError

    def get(self, key: str) -> bytes | None:
        try:
            return bytes(self._store.get(key).bytes())
        except FileNotFoundError:
            return None

    def put(self, key: str, content: bytes) -> None:
        self._store.put(key, content, use_multipart=False)

    def put_if_absent(self, key: str, content: bytes) -> None:
        with contextlib.suppress(self._exists):
            self._store.put(key, content, mode="create")

    def delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._store.delete(key)

    def keys(self) -> Iterator[str]:
        return (key for key, _ in self.tags())

    def tags(self) -> Iterator[tuple[str, str | None]]:
        """Each key with its ETag, but for the empty objects with which consoles mark folders."""
        for batch in self._store.list(chunk_size=1000):
            yield from ((item["path"], item["e_tag"]) for item in batch if item["size"])


def cause(error: Exception) -> str:
    """One line, with the service's own code. The rest of its answer may name the access key."""
    text = str(error).partition("\n\nDebug source")[0]
    answer = [
        found[1] for tag in ("Code", "Message") if (found := re.search(f"<{tag}>(.*?)<", text))
    ]
    before = re.split(r"<\?xml|<Error>", text)[0].rstrip(": \n")
    return " ".join(": ".join([before, *answer]).split())


def _certificates(path: str) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(
            f"the certificates in {path} cannot be read ({error.strerror}); correct AWS_CA_BUNDLE, "
            "or the profile's ca_bundle"
        ) from None


def _profile() -> dict[str, Any]:
    """What `AWS_PROFILE` or the default profile gives, since obstore itself reads no such file."""
    named = os.environ.get("AWS_PROFILE") or os.environ.get("AWS_DEFAULT_PROFILE")
    files = {
        "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials",
        "AWS_CONFIG_FILE": "~/.aws/config",
    }
    paths = (Path(os.environ.get(key, usual)).expanduser() for key, usual in files.items())
    if not named and not any(path.is_file() for path in paths):
        return {}
    try:
        from botocore.exceptions import BotoCoreError
        from botocore.session import Session
        from obstore.auth.boto3 import Boto3CredentialProvider
    except ImportError:
        if not named:
            return {}
        raise InputError("AWS_PROFILE needs boto3; install the `s3` extra") from None
    try:
        settings, options = (session := Session()).get_scoped_config(), dict[str, Any]()
        if not named and not settings:
            return {}
        if named or session.get_credentials():
            # botocore knows when they expire and renews them, so obstore must keep no copy.
            options["credential_provider"] = Boto3CredentialProvider(session, ttl=timedelta(0))
        endpoint = _endpoint(settings, session.full_config)
    except (BotoCoreError, ValueError) as error:
        raise InputError(
            f"the AWS profile {named or 'default'} is not usable ({error}); correct it, or set "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY without AWS_PROFILE"
        ) from None
    region = os.environ.get("AWS_REGION") or session.get_config_variable("region")
    found = {"region": region, "endpoint": endpoint, "ca_bundle": settings.get("ca_bundle")}
    return options | {key: value for key, value in found.items() if value}


def _endpoint(settings: dict[str, Any], config: dict[str, Any]) -> str | None:
    """One that is overlooked would send the site's key to Amazon."""
    services = {}
    if (name := settings.get("services")) and not (
        services := config.get("services", {}).get(name)
    ):
        raise ValueError(f"it names the services {name}, and there is no such section")
    # The last place is that of the plugin awscli-plugin-endpoint, which many sites describe.
    for place in (services.get("s3"), settings, settings.get("s3")):
        if isinstance(place, dict) and place.get("endpoint_url"):
            return str(place["endpoint_url"])
    return None
