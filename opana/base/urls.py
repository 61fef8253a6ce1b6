"""Recognising URLs, and removing their secrets before they are shown or saved."""

import re

_SCHEME = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_PASSWORD = re.compile(r"(?<=://)[^/?#]*@")


def is_url(text: str) -> bool:
    return bool(_SCHEME.match(text))


def without_secrets(text: str) -> str:
    """With no user, password or query, where it holds a URL."""
    return _PASSWORD.sub("", text).partition("?")[0] if _SCHEME.search(text) else text
