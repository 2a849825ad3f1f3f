"""One GPU holds one model at a time. A patient gate batches requests, and so saves swaps."""

import asyncio
import random
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

import libgate

MODELS = ["chat", "embed", "vision"]
BATCH = 4


class Gpu:
    def __init__(self) -> None:
        self.loaded: str | None = None
        self.swaps = 0

    async def infer(self, model: str) -> None:
        if self.loaded != model:
            self.loaded = model
            self.swaps += 1
        await asyncio.sleep(0.001)
        assert self.loaded == model, "the model was swapped out in the middle of a request"


async def count_swaps(
    requests: list[str], turn: Callable[[str], AbstractAsyncContextManager[object]]
) -> int:
    gpu = Gpu()

    async def serve(model: str) -> None:
        async with turn(model):
            await gpu.infer(model)

    await asyncio.gather(*map(serve, requests))
    return gpu.swaps


async def main() -> None:
    requests = random.Random(1).choices(MODELS, k=120)

    first_come = asyncio.Lock()
    plain = await count_swaps(requests, lambda _: first_come)

    # The loaded model keeps the GPU until another's oldest request has waited for five seconds.
    gate = libgate.Gate(patience=5, name="gpu")
    batched = await count_swaps(requests, lambda model: gate.group(model, limit=BATCH))

    assert batched == len(MODELS) < plain
    print(f"{len(requests)} requests: {plain} swaps in arrival order, {batched} through the gate")
    print(f"{plain - batched} swaps saved")


asyncio.run(main())
