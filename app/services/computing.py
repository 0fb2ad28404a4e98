"""What a compute process does with a task."""

from functools import partial

from app.core.estimation.estimate import Progress
from app.services.calibration import fitting
from app.services.context import Context
from app.services.queueing.tasks import is_of_a_run
from app.services.runs import marking


def run(context: Context, task: str, progress: Progress) -> fitting.Outcome:
    """The outcome, as `jobs.finish` takes it."""
    if is_of_a_run(task):
        return fitting.outcome_of(task, partial(marking.mark_part, context, task))
    return fitting.run(context, task, progress)
