"""What a compute process does with a task."""

from functools import partial

from app.core.estimation.estimate import Progress
from app.services import fitting
from app.services.context import Context
from app.services.runs import marking
from app.services.tasks import is_of_a_run


def run(context: Context, task: str, progress: Progress) -> fitting.Outcome:
    """The outcome, as `jobs.finish` takes it."""
    if is_of_a_run(task):
        return fitting.outcome_of(task, partial(marking.mark_part, context, task))
    return fitting.run(context, task, progress)
