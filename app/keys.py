"""API keys: which paths need one, and whose a request is."""

import hashlib
import hmac

from starlette.requests import HTTPConnection

from app.problems import Problem
from app.settings import Settings


class Keys:
    """The keys that the service accepts."""

    def __init__(self, settings: Settings) -> None:
        listed = settings.api_keys.get_secret_value().split(",") if settings.api_keys else []
        self._digests = [_digest(key.strip().encode()) for key in listed if key.strip()]

    def identify(self, path: str, authorization: bytes) -> str:
        """The caller's identity, or a 401. It is empty where no key is needed."""
        if not self._digests or not is_guarded(path):
            return ""
        scheme, _, key = authorization.partition(b" ")
        # Digests are all of one length and every one is compared, so the time taken says nothing about a key.
        offered = _digest(key.strip())
        known = sum(hmac.compare_digest(offered, digest) for digest in self._digests)
        if known and scheme.lower() == b"bearer":
            return offered
        fault = "The key is not one that this service knows" if scheme.lower() == b"bearer" else "A key is needed"
        raise Problem(
            401, f"{fault}. Send the header `Authorization: Bearer KEY`.", headers={"WWW-Authenticate": "Bearer"}
        )


def is_guarded(path: str) -> bool:
    """Whether this path needs a key when the service has any."""
    return path.lstrip("/").partition("/")[0] in ("v1", "metrics")


def caller(request: HTTPConnection) -> str:
    """Whose request this is: a digest of its key that is the same on every host, or "" if there are no keys."""
    identity: str = request.scope["pricebound.caller"]
    return identity


def _digest(key: bytes) -> str:
    return hashlib.sha256(b"pricebound key " + key).hexdigest()
