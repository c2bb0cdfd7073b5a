"""How to reach S3, from the variables and the shared config file that all AWS tools follow."""

from __future__ import annotations

import contextlib
import os
from functools import cache
from typing import NamedTuple

from sscp_cli.core.errors import UsageError, quote, visible

CONNECT_SECONDS = 5
# How long a store may send nothing before an attempt has failed, as in the AWS CLI.
STALL_SECONDS = 60
# The attempts at a request in each retry mode. AWS leaves those of "legacy" to each tool.
_ATTEMPTS = {"legacy": 8, "standard": 3, "adaptive": 3}


class AwsSettings(NamedTuple):
    """What a client is made from. Without a `region`, the AWS library finds one."""

    endpoint: str | None
    region: str | None
    retry_mode: str
    attempts: int

    @staticmethod
    def read() -> AwsSettings:
        env = os.environ
        mode, place = _setting("retry_mode", "legacy")
        if mode not in _ATTEMPTS:
            raise UsageError(f"{place} is {quote(mode)}.\nSet it to standard, adaptive or legacy.")
        attempts, place = _setting("max_attempts", str(_ATTEMPTS[mode]))
        if not (attempts.isdecimal() and 0 < int(attempts) < 2**31):
            raise UsageError(f"{place} is {quote(attempts)}.\nSet it to a whole number above 0.")
        return AwsSettings(
            env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL"),
            env.get("AWS_REGION") or env.get("AWS_DEFAULT_REGION"),
            mode,
            int(attempts),
        )


def _setting(name: str, default: str) -> tuple[str, str]:
    """A setting's value and where it stands. A variable overrides the profile."""
    env, variable = os.environ, f"AWS_{name.upper()}"
    if value := env.get(variable, "").strip():
        return value.lower(), variable
    path = os.path.expanduser(env.get("AWS_CONFIG_FILE") or "~/.aws/config")
    profile = env.get("AWS_PROFILE") or env.get("AWS_DEFAULT_PROFILE") or "default"
    words = _profile(path, profile).get(name, "").lower().split()  # a comment may follow
    return words[0] if words else default, f"{name} in {visible(path)}"


@cache
def _profile(path: str, name: str) -> dict[str, str]:
    """One profile of a config file. The AWS library passes over what it cannot parse, too."""
    import configparser

    parser = configparser.RawConfigParser(strict=False)
    with contextlib.suppress(configparser.Error, UnicodeError):
        parser.read(path, encoding="utf-8")
    titles = (["profile", name], ["default"] if name == "default" else None)
    sections = [title for title in parser.sections() if title.split() in titles]
    return {key: str(value) for title in sections for key, value in parser.items(title)}
