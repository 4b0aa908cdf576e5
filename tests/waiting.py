import asyncio

PATIENCE_S = 90


async def until(reached):
    async with asyncio.timeout(PATIENCE_S):
        while not reached():  # noqa: ASYNC110 - the conditions are any plain state
            await asyncio.sleep(0.01)
