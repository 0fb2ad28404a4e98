"""A task is what a compute process does at a time: one job, or a row of a parent's children."""

import re

RUN_PREFIX = "run_"
_SEVERAL = re.compile(r"(.+)\.(\d+)-(\d+)")


def is_of_a_run(task: str) -> bool:
    """Whether it is a run, or a part of one's pricing."""
    return task.startswith(RUN_PREFIX)


def child_id(parent: str, number: int) -> str:
    return f"{parent}.{number}"


def task_id(parent: str, first: int, last: int) -> str:
    """Of the children with these numbers, and those between."""
    return child_id(parent, first) if first == last else f"{parent}.{first}-{last}"


def jobs_in(task: str) -> list[str]:
    if not (run := _SEVERAL.fullmatch(task)):
        return [task]
    return [child_id(run[1], number) for number in range(int(run[2]), int(run[3]) + 1)]


def family_lock(task: str) -> str:
    """Writes to a parent and its children take turns, since they touch rows in any order."""
    return f"jobs/{task.partition('.')[0]}"
