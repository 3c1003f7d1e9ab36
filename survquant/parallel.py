"""One layer of parallel work, with a progress bar.

Callers cut their work into tasks by the data alone and draw any seeds first, so results never
depend on the number of workers. A task that starts more tasks runs them itself, in order.
"""

from __future__ import annotations

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from .options import Control

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

PATIENCE = 2.0  # seconds before a progress bar appears
_WORTH_DISTRIBUTING = 0.1  # seconds of work, below which joblib's dispatch costs more than it gains
_state = threading.local()


def _inside_task() -> bool:
    return getattr(_state, "inside", False)


def _as_task(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    outer, _state.inside = _inside_task(), True
    try:
        return function(task)
    finally:
        _state.inside = outer


def attended() -> bool:
    """Say whether messages go to a terminal or a notebook, and not to a file."""
    stream = sys.stderr
    return stream is not None and (
        type(stream).__module__.startswith("ipykernel") or stream.isatty()
    )


def _progress_bar(label: str, total: int, done: int) -> Any:
    with warnings.catch_warnings():  # tqdm warns in a notebook without widgets, then uses text
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    return tqdm(desc=label, total=total, initial=done, leave=False)


def with_progress(
    items: Iterable[Task], total: int, label: str, control: Control
) -> Iterator[Task]:
    """Yield `items`, showing a bar once they have taken longer than `PATIENCE`."""
    wanted = control.progress and not _inside_task() and attended()
    started, bar = time.monotonic(), None
    try:
        for done, item in enumerate(items, start=1):
            if bar is not None:
                bar.update()
            elif wanted and done < total and time.monotonic() - started > PATIENCE:
                bar = _progress_bar(label, total, done)
            yield item
    finally:
        if bar is not None:
            bar.close()


def _workers(control: Control) -> int:
    """Return the threads to use: as `control` says, else as joblib does, else each core allowed.

    A worker of the user's own joblib loop takes one, as the other workers have the other cores.
    """
    from joblib.parallel import cpu_count, get_active_backend

    backend, configured = get_active_backend()
    default = 1 if backend.nesting_level else -1
    wanted = control.n_jobs if control.n_jobs > 0 else configured or default
    return wanted if wanted > 0 else max(cpu_count() + 1 + wanted, 1)


def in_threads(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], label: str, control: Control
) -> list[Outcome]:
    """Run short compiled tasks that share memory.

    These take a few milliseconds each, less than joblib's polling interval, so they use the
    standard library's pool.
    """
    workers = 1 if len(tasks) <= 1 or _inside_task() else min(len(tasks), _workers(control))
    if workers == 1:
        return list(with_progress(map(function, tasks), len(tasks), label, control))
    pool = ThreadPoolExecutor(workers)
    try:
        outcomes = pool.map(partial(_as_task, function), tasks)
        return list(with_progress(outcomes, len(tasks), label, control))
    finally:
        pool.shutdown(cancel_futures=True)


def distribute(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], label: str, control: Control
) -> list[Outcome]:
    """Run independent refits through joblib: on threads, or on the back end that is active."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import ThreadingBackend, get_active_backend

    run, backend = partial(_as_task, function), get_active_backend(prefer="threads")[0]
    chosen = not isinstance(backend, ThreadingBackend) and not backend.nesting_level
    jobs = (get_active_backend()[1] or -1) if chosen and control.n_jobs < 0 else _workers(control)

    def outcomes() -> Iterator[Outcome]:
        rest = tasks
        alone = _inside_task() or jobs == 1
        if alone or not chosen:
            started = time.monotonic()
            yield from map(run, tasks[:1])
            rest = tasks[1:]
            if alone or (time.monotonic() - started) * len(rest) < _WORTH_DISTRIBUTING:
                yield from map(run, rest)
                return
        # The multiprocessing back end neither streams its results nor pickles closures.
        streams = backend.supports_return_generator
        task = run if streams else wrap_non_picklable_objects(run, keep_wrapper=False)
        parallel = Parallel(jobs, prefer="threads", return_as="generator" if streams else "list")
        yield from parallel(map(delayed(task), rest))

    return list(with_progress(outcomes(), len(tasks), label, control))
