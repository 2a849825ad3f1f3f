"""The types of the options of Once, OnceMap and `@once`."""

from typing import TypedDict


class KeywordOptions(TypedDict, total=False):
    """Those that Once and OnceMap take only by keyword."""

    ttl: float | None
    share_errors: bool
    shield: bool


class OnceOptions(KeywordOptions, total=False):
    cache_errors: bool
