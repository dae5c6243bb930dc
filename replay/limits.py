"""Stated limits on files, checked before anything of that size is read. docs/files.md lists them."""

from hardware.errors import InputError

MAX_METADATA_BYTES = 1 << 27
MAX_UNPACKED_BYTES = 1 << 31
MAX_MEMBERS = 10_000
MAX_PIECES = 500_000


def check_count(count: int, limit: int, name: str, things: str) -> None:
    """Refuse a file that holds too many of something."""
    if count > limit:
        raise InputError(f"{name} is past the limit of {limit:,} {things}; split it")
