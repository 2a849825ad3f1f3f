"""examples/python/model_server.py, driven over loopback."""

import asyncio
import contextlib
import random
import runpy
import threading
import time
from types import SimpleNamespace

import httpx
import pytest
import uvicorn
from fastapi import FastAPI
from http_support import serving
from prometheus_client.parser import text_string_to_metric_families
from support import PATIENCE, ROOT, occupancy, until_async

CLIENTS, REQUESTS_EACH = 24, 4


@pytest.fixture
def example():
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples/python/model_server.py")))


@contextlib.asynccontextmanager
async def connected(app, server_class=uvicorn.Server):
    with serving(app, server_class) as (url, server):
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=PATIENCE) as client:
            yield client, server


def ask(client, model, prompt="hi"):
    return asyncio.create_task(client.post(f"/models/{model}", params={"prompt": prompt}))


async def scrape(client):
    families = text_string_to_metric_families((await client.get("/metrics")).text)
    return {(it.name, *it.labels.values()): it.value for each in families for it in each.samples}


def stall(gpu):
    """Keeps every request on the GPU until the event that it gives is set."""
    finish, infer = threading.Event(), gpu.infer

    async def stalled(prompt):
        await until_async(finish.is_set)
        return await infer(prompt)

    gpu.infer = stalled
    return finish


def fifo_app(gpu):
    """The same server with a plain lock in place of the gate."""
    app, lock = FastAPI(), asyncio.Lock()

    @app.post("/models/{model}")
    async def infer(model: str, prompt: str) -> str:
        async with lock:
            if gpu.loaded != model:
                await gpu.load(model)
            return await gpu.infer(prompt)

    return app


async def measure(app, gpu, models):
    """Gives the number of swaps, and the longest time from sending a request to its inference."""
    loads, waits, load, infer = [], [], gpu.load, gpu.infer

    async def counted_load(model):
        loads.append(model)
        await load(model)

    async def timed_infer(sent):
        waits.append(time.monotonic() - float(sent))
        return await infer(sent)

    async def user(client, seed):
        for model in random.Random(seed).choices(models, k=REQUESTS_EACH):
            sent = str(time.monotonic())
            assert (await ask(client, model, sent)).json() == f"{model}: {sent}"

    gpu.load, gpu.infer = counted_load, timed_infer
    async with connected(app) as (client, _):
        await asyncio.gather(*(user(client, seed) for seed in range(CLIENTS)))
    assert len(waits) == CLIENTS * REQUESTS_EACH
    return len(loads), max(waits)


async def test_it_swaps_less_than_a_fifo_lock(example, capfd):
    gpu = example.Gpu()
    fifo = await measure(fifo_app(gpu), gpu, example.MODELS)
    gated = await measure(example.app, example.gpu, example.MODELS)
    with capfd.disabled():
        print(f"\n{CLIENTS * REQUESTS_EACH} requests from {CLIENTS} clients")
        for name, (swaps, wait) in {"FIFO lock": fifo, "libgate": gated}.items():
            print(f"{name:>10}: {swaps:2} swaps, worst wait {wait:.2f} s")
    assert example.gate.stats().switches == gated[0] < fifo[0]


async def test_a_full_queue_gives_429_and_shows_in_the_metrics(example):
    finish, chat = stall(example.gpu), example.groups["chat"]
    async with connected(example.app) as (client, _):
        try:
            accepted = [ask(client, "chat") for _ in range(chat.limit)]
            await until_async(lambda: occupancy(example.gate) == (chat.limit, 0))
            accepted += [ask(client, "chat") for _ in range(chat.max_waiting)]
            await until_async(lambda: occupancy(example.gate) == (chat.limit, chat.max_waiting))
            refused, during = await ask(client, "chat"), await scrape(client)
        finally:
            finish.set()
        assert {it.json() for it in await asyncio.gather(*accepted)} == {"chat: hi"}
        assert (await ask(client, "unknown")).status_code == 404
        after = await scrape(client)
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "2")
    assert (during["gpu_waiting",], after["gpu_waiting",]) == (chat.max_waiting, 0)
    assert (after["gpu_swaps_total",], after["gpu_rejected_total", "chat"]) == (1, 1)
    assert after["gpu_waits_total", "chat"] >= chat.max_waiting
    assert after["gpu_waited_seconds_total", "chat"] > after["gpu_waited_seconds_total", "embed"]


async def test_shutdown_turns_the_queue_away_and_finishes_what_is_on_the_gpu(example):
    finish = stall(example.gpu)
    async with connected(example.app, example.Server) as (client, server):
        try:
            running = ask(client, "chat")
            await until_async(lambda: occupancy(example.gate) == (1, 0))
            queued = ask(client, "embed")
            await until_async(lambda: occupancy(example.gate) == (1, 1))
            server.should_exit = True
            assert (await queued).status_code == 503
            assert not running.done()
        finally:
            finish.set()
        assert (await running).json() == "chat: hi"
    assert (example.gpu.loaded, occupancy(example.gate)) == (None, (0, 0))
