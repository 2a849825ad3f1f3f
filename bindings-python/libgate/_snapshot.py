"""What `Gate.snapshot` returns."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class GroupSnapshot:
    """One group at one moment. `longest_wait` is how many seconds its oldest waiter has waited."""

    name: str
    limit: int | None
    waiting: int
    longest_wait: float


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A gate at one moment. `active` names the group inside; `groups` are in order of creation."""

    active: str | None
    inside: int
    waiting: int
    closed: bool
    groups: tuple[GroupSnapshot, ...]
