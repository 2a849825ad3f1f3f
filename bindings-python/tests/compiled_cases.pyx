# Compiled code has no Python frames.

import asyncio


def nest(entry, body):
    with entry:
        with entry:
            return body()


def call_inside(manager, body):
    with manager:
        return body()


def holding(entry):
    with entry:
        yield


async def work(entry, crowd):
    async with entry:
        with crowd:
            await asyncio.sleep(0)


async def nest_async(outer, inner, cue):
    async with outer:
        await cue.wait()
        async with inner:
            with inner:
                return True


async def hold_across_await(entry, cue):
    with entry:
        await cue.wait()


async def gather(coroutines):
    return await asyncio.gather(*coroutines)
