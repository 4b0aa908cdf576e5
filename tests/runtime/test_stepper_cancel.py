"""Python 3.11's `wait_for` loses a cancellation that comes with the result, and the daemon would then never stop."""

import asyncio

import pytest

from controller.runtime.stepper import Stepper
from tests.control.rig import one_area_script

NOT_CONVEX = {"generators": {"dear": {"forbidden_kw": [[50, 80]]}}}


@pytest.mark.parametrize("turns", range(2))
def test_a_stop_that_comes_as_a_step_ends_is_not_lost(turns):
    script = one_area_script(NOT_CONVEX)
    script.cycle()
    stepper = Stepper(script.memory)

    async def stop_late():
        task = asyncio.create_task(stepper.decide(script.site, script.snapshot, None, 60))
        await asyncio.sleep(0)
        stepper._thread.submit(int).result()  # the step has ended, and the loop has yet to hear of it
        for _ in range(turns):
            await asyncio.sleep(0)
        was_running = task.cancel()
        await asyncio.wait([task])
        return was_running, task.cancelled()

    assert asyncio.run(stop_late()) == (True, True)
    stepper.close()
