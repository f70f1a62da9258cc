"""Keeping credentials out of messages."""

import os
import re
from urllib.parse import quote

import fsspec.config

_VARIABLES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_SECURITY_TOKEN",
)
_OPTIONS = ("key", "secret", "token", "username", "password")
_SHAPES = re.compile(
    r"(?<=://)[^\s'\"]*(?=@)"  # the user and password of a URL
    r"|\bA[KS]IA[A-Z0-9]{16}\b"
    r"|(?:(?<=Credential=)|(?<=Signature=)|(?<=Token=))[^\s&,'\"]+"
)
_SHORTEST = 4
"""Hiding anything shorter would garble the message, and so give the value away."""


def redact(text: str) -> str:
    """Hide the credentials that this process knows, and whatever looks like one."""
    options = fsspec.config.conf.get("s3", {})
    known = [os.environ.get(name) for name in _VARIABLES] + [options.get(key) for key in _OPTIONS]
    secrets = {str(value).strip() for value in known if value}
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST:
            text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
    return _SHAPES.sub("***", text)
