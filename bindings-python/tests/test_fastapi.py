"""G7 under FastAPI, whose thread pool steps a sync dependency on any of its threads."""

import asyncio
import contextlib
import threading
from typing import Annotated

import httpx
import libgate
import pytest
from fastapi import Depends, FastAPI
from http_support import serving
from support import PATIENCE, Crowd, holding, holding_async, occupancy, until_async

REQUESTS = 12


def dependencies(group):
    def plain():
        with group:
            yield

    def manager():
        with contextlib.contextmanager(holding)(group):
            yield

    def stack():
        with contextlib.ExitStack() as exits:
            exits.enter_context(group)
            yield

    def nested():
        with group, group if group.reentrant else contextlib.nullcontext():
            yield

    async def awaited():
        async with contextlib.asynccontextmanager(holding_async)(group):
            yield

    return {it.__name__: it for it in (plain, manager, stack, nested, awaited)}


@pytest.mark.parametrize(("limit", "reentrant"), [(4, False), (1, True)])
@pytest.mark.parametrize("form", dependencies(None))
async def test_overlapping_requests_all_succeed_within_the_limit(form, limit, reentrant):
    gate, crowd, finish, app = libgate.Gate(), Crowd(), threading.Event(), FastAPI()
    dependency = dependencies(gate.group("db", limit=limit, reentrant=reentrant))[form]

    @app.get("/")
    async def handle(_: Annotated[None, Depends(dependency)]):
        with crowd:
            await until_async(finish.is_set)

    with serving(app) as (url, _):
        async with httpx.AsyncClient(trust_env=False, timeout=PATIENCE) as client:
            requests = []
            try:
                # One at a time, so that each is given the idle thread that the last one entered on.
                for count in range(1, REQUESTS + 1):
                    requests.append(asyncio.create_task(client.get(url)))
                    await until_async(
                        lambda n=count: (
                            crowd.inside + occupancy(gate)[1] == n or requests[-1].done()
                        )
                    )
            finally:
                finish.set()
            statuses = [it.status_code for it in await asyncio.gather(*requests)]
    assert statuses == [200] * REQUESTS
    assert (crowd.most, occupancy(gate)) == (limit, (0, 0))
