"""A FastAPI server for several models on one GPU, which has room for one at a time.

    pip install -r requirements.txt
    python model_server.py [PORT]
    curl -X POST 'http://127.0.0.1:8000/models/chat?prompt=hello'
    curl http://127.0.0.1:8000/metrics

Requests for the loaded model run in batches and go ahead of the others, which saves swaps. The
gate's patience limits how long they may do so.
"""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

import libgate
import uvicorn
from fastapi import FastAPI, HTTPException, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

MODELS = ["chat", "embed", "vision"]


class Gpu:
    """Simulates the hardware by sleeping. Put your framework's calls here."""

    def __init__(self) -> None:
        self.loaded: str | None = None

    async def load(self, model: str) -> None:
        await asyncio.sleep(0.1)
        self.loaded = model

    async def unload(self) -> None:
        self.loaded = None

    async def infer(self, prompt: str) -> str:
        await asyncio.sleep(0.01)
        return f"{self.loaded}: {prompt}"


gpu = Gpu()


async def swap(previous: str | None, model: str) -> None:
    """Runs while no request is on the GPU. A failed swap may have left anything there."""
    await gpu.unload()
    await gpu.load(model)


gate = libgate.Gate(patience=2, name="gpu", on_switch=swap)
groups = {model: gate.group(model, limit=4, max_waiting=32) for model in MODELS}


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    yield
    gate.close()
    await gate.wait_idle_async(timeout=30)
    await gpu.unload()


app = FastAPI(lifespan=lifespan)


@app.post("/models/{model}")
async def infer(model: str, prompt: str) -> str:
    if model not in groups:
        raise HTTPException(404, f"the models are {', '.join(MODELS)}")
    try:
        async with groups[model]:
            return await gpu.infer(prompt)
    except libgate.GateFullError:
        raise HTTPException(429, f"{model} is busy", {"Retry-After": "2"}) from None
    except libgate.ClosedError:
        raise HTTPException(503, "the server is shutting down") from None


class GateCollector(Collector):
    """Reads the gate's own totals at each scrape, so that requests need count nothing."""

    def collect(self) -> Iterator[Metric]:
        stats = gate.stats()
        yield CounterMetricFamily("gpu_swaps", "Models loaded.", stats.switches)
        for name, field, description in [
            ("gpu_waits", "waits", "Requests that had to wait."),
            ("gpu_waited_seconds", "waited", "Time spent waiting."),
            ("gpu_timeouts", "timeouts", "Waits that timed out."),
            ("gpu_rejected", "rejected", "Requests refused by a full queue."),
        ]:
            counter = CounterMetricFamily(name, description, labels=["model"])
            for model, totals in stats.groups.items():
                counter.add_metric([model], getattr(totals, field))
            yield counter
        yield GaugeMetricFamily("gpu_waiting", "Requests waiting now.", gate.snapshot().waiting)


registry = CollectorRegistry()
registry.register(GateCollector())


@app.get("/metrics")
async def metrics() -> Response:
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)


class Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn finishes every open request before it ends the lifespan. Closing the gate first
        # turns the queued ones away, so that only those on the GPU are waited for.
        gate.close()
        await super().shutdown(sockets)


if __name__ == "__main__":
    Server(uvicorn.Config(app, port=int(sys.argv[1]) if sys.argv[1:] else 8000)).run()
