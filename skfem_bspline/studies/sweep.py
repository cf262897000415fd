"""Solving at many wavenumbers, here or on the workers of an executor."""

import os
import threading
import traceback
import uuid
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import closing, nullcontext, suppress
from typing import Protocol, Unpack, cast

import cloudpickle
import numpy as np
from skfem import Mesh

from ..helmholtz.problem import Keywords
from ..media.incident import Incident
from ..runtime.arguments import as_positive
from ..runtime.reporting import progress_bar, warn
from ..runtime.threads import Result, serial_blas
from .adaptive.field_study import Answer
from .adaptive.scene import Obstacles
from .devices.segments import GivenPorts
from .s_parameters import MeshOrShapeKeywords, port_study
from .scatter import ScatterKeywords, ScatterStudy
from .solve import study_on
from .spectra.bands import Spectrum, bands
from .study import Study


class SweepError(RuntimeError):
    """Some wavenumbers of a sweep failed.

    Attributes
    ----------
    results
        What `sweep` would have returned, with None for each failure.
    failures
        {position in the list of wavenumbers: its exception}.
    """

    def __init__(self, message: str, results: Sequence[object], failures: dict[int, BaseException]):
        super().__init__(message)
        self.results, self.failures = results, failures

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.results, self.failures)


class Client(Protocol):
    """What a sweep needs of a `dask.distributed.Client`."""

    def submit(
        self, function: Callable[..., object], /, *arguments: bytes, pure: bool
    ) -> object: ...

    def get_executor(self, *, pure: bool) -> Executor: ...


def _check_keywords(options: dict, table: type, subject: str, function: str) -> None:
    """Raise an error for a keyword that belongs to a sweep over the other kind of subject."""
    if stray := options.keys() - table.__annotations__.keys() - {"incident"}:
        raise TypeError(
            f"A sweep over {subject} takes the keywords of {function}, not {min(stray)}=."
        )


Task = dict[int, float]
"""Some wavenumbers, by their positions in the user's list."""
Outcome = tuple[int, object, list[str], BaseException | None]
"""The position of a wavenumber, what is observed there, the warnings, and the error or None."""


def _valid(task: Task) -> Task:
    """Return the wavenumbers of a task that are positive numbers."""
    valid = {}
    for index, k in task.items():
        with suppress(ValueError):
            valid[index] = as_positive(k, "k")
    return valid


class _Job:
    """A study, and what is observed of its results."""

    def __init__(self, subject: Mesh | Obstacles, options: dict, observe: Callable[..., object]):
        self._observe = observe
        self.study: Study
        if "ports" in options:
            self.study = port_study(subject, **options)
        elif isinstance(subject, Mesh):
            _check_keywords(options, Keywords, "a mesh", "solve_helmholtz")
            self.study = study_on(subject, **options)
        else:
            _check_keywords(options, ScatterKeywords, "shapes", "scatter")
            self.study = ScatterStudy(subject, **options)

    def _outcome(self, index: int, k: float, shared: Answer | None) -> Outcome:
        """Observe an answer that a band has given, or else that of a separate solve."""
        result, warnings, _ = shared or self.study.solve(as_positive(k, "The wavenumber k"))
        return index, self._observe(result), warnings, None

    def in_order(self, task: Task) -> Generator[Outcome, None, None]:
        """Yield the outcomes of all wavenumbers, one after the other."""
        valid = _valid(task)
        spectrum = Spectrum(self.study, [*valid.values()])
        for index, k in task.items():
            try:
                shared = spectrum.answer(valid[index]) if index in valid else None
                outcome = self._outcome(index, k, shared)
            except Exception as error:
                outcome = index, None, [], error
            yield outcome

    def on_worker(self, task: Task) -> list[Outcome]:
        """Solve a single wavenumber, or raise its error. Of a band, return only what it shares.

        `_distributed` submits each wavenumber that is missing from the outcomes as a separate task,
        so that other workers can solve it.
        """
        if len(task) == 1:
            return [self._outcome(index, k, None) for index, k in task.items()]
        valid, outcomes = _valid(task), []
        spectrum = Spectrum(self.study, [*valid.values()])
        for index, k in valid.items():
            if shared := spectrum.answer(k):
                try:
                    outcomes.append(self._outcome(index, k, shared))
                except Exception as error:
                    outcomes.append((index, None, [], error))
        return outcomes


class _UnknownJob(Exception):
    """A worker has not been sent the job yet."""


_lock = threading.Lock()
_jobs: dict[str, _Job] = {}
"""In a worker, the latest job by its token: it keeps the space and the dissection."""


def _run_here(job: _Job, task: Task) -> list[Outcome]:
    """Run a job on one thread of a worker."""
    # The workers are the parallelism; threads within each would fight over the cores.
    with serial_blas():
        return job.on_worker(task)


def _run_remote(token: str, parcel: bytes | None, task: Task) -> list[Outcome]:
    """Run the job of a token in another process; `parcel` is the pickled job, or None."""
    with _lock:
        if token not in _jobs:
            if parcel is None:
                raise _UnknownJob
            _jobs.clear()
            _jobs[token] = _Job(*cloudpickle.loads(parcel))
        job = _jobs[token]
    outcomes = _run_here(job, task)
    for *_, error in outcomes:
        if error is not None:  # pickling drops its traceback
            error.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return outcomes


def _workers(executor: Executor | Client) -> int:
    """Return how many tasks run at once. An executor need not tell, and then each core counts."""
    if isinstance(executor, Executor):
        return getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    threads = executor.nthreads() if hasattr(executor, "nthreads") else {}
    return sum(threads.values()) or os.cpu_count() or 1


def _tasks(study: Study, whole: Task, workers: int) -> list[Task]:
    """Split a sweep into a task for each band, and one for each other wavenumber."""
    valid = _valid(whole)
    band_of = {
        k: n for n, band in enumerate(bands(study, [*valid.values()], workers)) for k in band
    }
    shared, alone = defaultdict[int, Task](dict), []
    for index, k in whole.items():
        if valid.get(index) in band_of:
            shared[band_of[valid[index]]][index] = k
        else:
            alone.append({index: k})
    return [*shared.values(), *alone]


def _distributed(
    executor: Executor | Client, job: _Job, content: object, tasks: list[Task]
) -> Generator[Outcome, None, None]:
    """Yield the outcomes as workers finish them. `content` is what the job is made from."""
    token, first_round = uuid.uuid4().hex, len(tasks)
    parcel: object = None
    if isinstance(executor, Executor):
        pool = executor
        # An executor cannot address its workers, so the first tasks carry the job, and so does any
        # task that a worker hands back.
        first_round = os.cpu_count() or 1
        if not isinstance(executor, ThreadPoolExecutor):
            parcel = cloudpickle.dumps(content)
    else:
        # As a task's result, the job goes once to each worker, and is rebuilt if a worker dies.
        parcel = executor.submit(bytes, cloudpickle.dumps(content), pure=False)
        pool = executor.get_executor(pure=False)

    def submit(task: Task, with_job: bool) -> Future:
        try:
            if parcel is None:
                return pool.submit(_run_here, job, task)
            return pool.submit(_run_remote, token, cast(bytes, parcel) if with_job else None, task)
        except BrokenExecutor as error:  # the results so far must still reach the user
            future: Future = Future()
            future.set_exception(error)
            return future

    pending = {submit(task, number < first_round): task for number, task in enumerate(tasks)}
    try:
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                task = pending.pop(future)
                try:
                    outcomes = future.result()
                except _UnknownJob:
                    pending[submit(task, True)] = task
                    continue
                except Exception as error:
                    outcomes = [(index, None, [], error) for index in task if len(task) == 1]
                yield from outcomes
                for index in sorted(task.keys() - {index for index, *_ in outcomes}):
                    alone = {index: task[index]}
                    pending[submit(alone, not isinstance(executor, Executor))] = alone
    finally:
        for future in pending:
            future.cancel()


def _collected(outcomes: Generator[Outcome, None, None], wavenumbers: list[float]) -> list[object]:
    """Return the results in their order, or raise a `SweepError` when all have come."""
    results: list[object] = [None] * len(wavenumbers)
    failures, warnings = {}, {}
    with closing(outcomes), progress_bar(len(wavenumbers), "Sweeping") as bar:
        for index, result, texts, error in outcomes:
            results[index], warnings[index] = result, texts
            if error is not None:
                failures[index] = error
            bar.update()
    # A worker's own warning would not reach the user.
    places = defaultdict(list)
    for index, texts in sorted(warnings.items()):
        for text in texts:
            places[text].append(wavenumbers[index])
    if places:
        more = {text: f" and {len(ks) - 1} more" * (len(ks) > 1) for text, ks in places.items()}
        warn("\n".join(f"k = {ks[0]}{more[text]}: {text}" for text, ks in places.items()))
    if failures:
        failures = dict(sorted(failures.items()))
        causes = [f"k = {wavenumbers[i]}: {type(e).__name__}: {e}" for i, e in failures.items()]
        message = (
            f"{len(failures)} of {len(wavenumbers)} wavenumbers failed; the other results are in "
            "this error's `results`.\n" + "\n".join(causes)
        )
        raise SweepError(message, results, failures) from next(iter(failures.values()))
    return results


def sweep(
    mesh: Mesh | Obstacles,
    wavenumbers: Iterable[float],
    observe: Callable[..., Result],
    executor: Executor | Client | None = None,
    *,
    incident: Incident = None,
    ports: Sequence[str] | GivenPorts | None = None,
    **problem: Unpack[MeshOrShapeKeywords],
) -> list[Result]:
    """Return ``[observe(solve_helmholtz(mesh, k, **problem)) for k in wavenumbers]``, faster.

    Given shapes in place of a mesh, each field is that of `scatter`, to its `tolerance`. With a
    tolerance, close wavenumbers share one mesh. Only a few of them are solved for, and the fields
    of the others are interpolated. Each has its own `error_estimate`, and meets the tolerance.

    A mesh without a tolerance is solved at each wavenumber. Its spline space and its dissection
    are computed once per worker, unless a material depends on k. A terminal shows progress.

    Parameters
    ----------
    mesh
        One mesh, fine enough for the highest wavenumber unless there is a tolerance; or
        obstacles, as for `scatter`.
    wavenumbers
        The results come in their order.
    observe
        Takes a field to what is wanted of it. It runs on the worker, and may be a lambda. If a
        worker dies, or a result cannot be pickled, it is called again for that worker's band.
    executor
        A `concurrent.futures.Executor` or a `dask.distributed.Client`. Each task then uses one
        thread. By default the solves run here, on all cores, and `observe` is called in order.
    ports
        With them, each wavenumber is solved by `s_parameters`, and `observe` gets its result.
    incident, **problem
        The keywords of `solve_helmholtz`, other than `comm`; for shapes, those of `scatter`; and
        with ports, those of `s_parameters`.

    Raises
    ------
    SweepError
        After all wavenumbers have been tried, if some failed. It carries the other results.
    """
    if not callable(observe):
        raise TypeError(f"observe must be a function of a field, not {observe!r}.")
    if not (isinstance(executor, Executor | None) or hasattr(executor, "get_executor")):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client: {executor!r}."
        )
    if "comm" in problem:
        raise TypeError("A sweep takes no comm=: give it an executor, or sweep on each rank.")
    if not np.iterable(wavenumbers):
        raise TypeError(f"wavenumbers must be a sequence, not {wavenumbers!r}.")
    subject = list(mesh) if isinstance(mesh, Iterator) else mesh
    options = {"incident": incident, **problem} | ({} if ports is None else {"ports": ports})
    content = subject, options, observe
    wavenumbers, job = list(wavenumbers), _Job(*content)
    whole = dict(enumerate(wavenumbers))
    if valid := _valid(whole).values():
        job.study.check(min(valid), max(valid))

    if executor is None:
        outcomes = job.in_order(whole)
    else:
        tasks = _tasks(job.study, whole, _workers(executor))
        outcomes = _distributed(executor, job, content, tasks)
    # A pool's threads end in any order, and the first would lift the limit of BLAS for all.
    with serial_blas() if isinstance(executor, ThreadPoolExecutor) else nullcontext():
        return cast(list[Result], _collected(outcomes, wavenumbers))
