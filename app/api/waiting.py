"""Hold a request until a job has ended."""

import asyncio
import time
from functools import partial
from typing import Annotated

from fastapi import Request
from pydantic import Field

from app.api.bodies import context_of
from app.api.lanes import READS, in_lane
from app.core.schema import UrlOptions
from app.services.queueing import tasks

_LONGEST_WAIT = 600


class WaitQuery(UrlOptions):
    wait: Annotated[float, Field(ge=0)] = 0
    """Seconds to wait for the job to end; at most 600 are waited."""


async def until_ended(request: Request, job_id: str, seconds: float) -> None:
    began, is_open = time.monotonic(), partial(tasks.is_open, context_of(request), job_id)
    while (waited := time.monotonic() - began) < min(seconds, _LONGEST_WAIT):
        if not await in_lane(request, READS, is_open) or await request.is_disconnected():
            break
        await asyncio.sleep(min(0.01 + waited / 50, 0.25))
