"""What `Gate.snapshot` and `Gate.stats` return."""

from collections.abc import Mapping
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
    """A gate at one moment.

    `active` names the group inside, and `inside` is the sum of the weights there. `groups` are in
    order of creation.
    """

    active: str | None
    inside: int
    waiting: int
    closed: bool
    groups: tuple[GroupSnapshot, ...]


@dataclass(frozen=True)
class GroupStats:
    """One group's totals, which only rise.

    `waits` counts the requests that had to queue, and `waited` the seconds of the waits that have
    ended. `timeouts` and `rejected` count those that got GateTimeoutError and GateFullError.
    """

    waits: int
    waited: float
    timeouts: int
    rejected: int


@dataclass(frozen=True)
class Stats:
    """A gate's totals. `switches` counts the changes of group, and `groups` is by name."""

    switches: int
    groups: Mapping[str, GroupStats]
