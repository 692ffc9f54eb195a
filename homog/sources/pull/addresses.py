"""Addresses may hold a password or a token. Only the request sees it; everything else gets the public form."""

from __future__ import annotations

import hashlib
import os
import re
from typing import NamedTuple

from homog.errors import HomogError

_URL = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.:-]+://)(?P<rest>.*)", re.DOTALL)
_VARIABLE = re.compile(r"\$\{(\w+)\}")


class Address(NamedTuple):
    """An address, taken apart into what may be shown and what may not."""

    public: str
    login: str = ""
    query: str = ""


def is_url(address: str) -> bool:
    return _URL.match(address.strip()) is not None


def split_address(address: str) -> Address:
    """Unlike `urlsplit`, this copes with passwords in which `/`, `?`, `#` or `@` are not escaped."""
    url = _URL.match(address.strip())
    if not url:
        return Address(address)
    rest, login = url["rest"], ""
    authority = re.split(r"[/?#]", rest)[0]
    is_plain_host = re.fullmatch(r"(\[[^\]]*\]|[^:@]*)(:\d+)?", authority)
    may_be_a_login = ":" in authority and "@" in rest.partition("?")[0]
    if "@" in rest and (may_be_a_login or not is_plain_host):
        query_start = rest.find("?", rest.index("@"))
        end = rest.rindex("@", 0, query_start if query_start >= 0 else None)
        login, rest = rest[:end], rest[end + 1 :]
    place, _, query = rest.partition("#")[0].partition("?")
    return Address(url["scheme"] + place, login, query)


def redact(address: str) -> str:
    """The address without its user, password, query and fragment. Anything but a URL comes back as it is."""
    return split_address(address).public


def conceal(address: str) -> str:
    """The public form, fit for a flow's parameter. `reveal` undoes it, in this process and in those that it starts."""
    public = redact(address)
    if public == address:
        os.environ.pop(_hiding_place(public), None)
    else:
        os.environ[_hiding_place(public)] = address
    return public


def reveal(address: str) -> str:
    """The address that `conceal` was given, or else this one."""
    return os.environ.get(_hiding_place(address), address)


def _hiding_place(public: str) -> str:
    return f"HOMOG_ADDRESS_{hashlib.sha256(public.encode()).hexdigest()[:16].upper()}"


def expand_variables(text: str) -> str:
    """Put the environment's values in place of each `${NAME}`."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise HomogError(f"The source's address uses the environment variable {match[1]}, which is not set.")
        return os.environ[match[1]]

    return _VARIABLE.sub(value, text)
