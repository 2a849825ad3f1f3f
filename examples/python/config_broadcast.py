"""Push each change of a config to every live instance, without keeping any of them alive."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import libgate


@dataclass(frozen=True)
class Config:
    retries: int = 0
    host: str = "localhost"


config = libgate.Property(Config(), name="config")
clients: libgate.Registry["Client"] = libgate.Registry()


class Client:
    def __init__(self) -> None:
        self.config = libgate.Property(Config())
        # Join first, so that no change is missed; then catch up, unless a change got here first.
        unset = self.config.get()
        clients.add(self)
        self.config.update(lambda seen: config.get() if seen is unset else seen)


config.subscribe(lambda new: clients.broadcast(lambda client: client.config.set(new)))


def allow_another_retry(_: int) -> Client:
    config.update(lambda old: replace(old, retries=old.retries + 1))
    return Client()


with ThreadPoolExecutor(8) as pool:
    kept = list(pool.map(allow_another_retry, range(100)))[:10]

assert len(clients) == len(kept), "the registry kept a client alive"
assert all(client.config.get() == Config(retries=100) for client in kept)
print(f"{len(clients)} live clients, all on version {config.version} of the config")
