"""A factorisation over MPI ranks: each condenses its own subtrees, and MUMPS factors the rest.

That rest, the "top" of the tree, is the sum of the Schur complements at the roots of the subtrees.
"""

import atexit
import uuid
import weakref
from contextlib import suppress
from itertools import chain
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError

from ..runtime.process_group import ProcessGroup
from .dissection import Dissection
from .factorization import BlockSystem, Subtrees
from .fronts import Updates

if TYPE_CHECKING:
    from mumps import ZMumpsContext

_SUBTREES_PER_RANK = 2
"""The least number, to even out the work, if the number of ranks is not a power of two."""
# MUMPS's values of JOB, and its error codes in INFOG(1).
_ANALYSE, _FACTOR, _SOLVE = 1, 2, 3
_MUMPS_SINGULAR = (-6, -10)
_MUMPS_OUT_OF_MEMORY = (-5, -7, -13)
_MUMPS_WORKSPACE_TOO_SMALL = (-8, -9, -11, -12, -14, -15, -17, -20)
"""Errors for a workspace that ICNTL(14) enlarges, in the next factorisation. A solve reports -11,
-12, -14 and -15, and then needs that too."""
_SPARE_PERCENTS = (20, 100, 400)
"""The values of ICNTL(14) that are tried in turn."""


class _Instance(NamedTuple):
    """An instance of MUMPS. Only all of its ranks together can free it."""

    context: "ZMumpsContext"
    ranks: int
    owner: weakref.ref


_instances: dict[str, _Instance] = {}
"""The instances that are not freed yet, each by a token that is the same on all of its ranks."""


@atexit.register
def _abandon_instances() -> None:
    """Leave the memory of MUMPS's instances to the system: at exit, the other ranks may be gone."""
    for instance in _instances.values():
        instance.context.id = None


def import_mumps() -> ModuleType:
    """Return PyMUMPS, or raise an error that says how to get it."""
    try:
        import mumps

        mumps.ZMumpsContext  # noqa: B018  (python-mumps has the same import name, but not this)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            "Solving with comm= needs PyMUMPS. On Debian or Ubuntu, run 'apt-get install "
            "libmumps-dev libopenmpi-dev openmpi-bin', then install skfem_bspline's extra 'mpi'."
        ) from error
    return mumps


def free_dropped_factors(processes: ProcessGroup) -> None:
    """Free the factors that all ranks have dropped. That is collective, unlike dropping them."""
    if processes.comm is not None:
        dropped = {
            token
            for token, instance in _instances.items()
            if instance.ranks == processes.size and instance.owner() is None
        }
        for token in sorted(set.intersection(*processes.gather(dropped))):
            _instances.pop(token).context.destroy()


def _local_subtrees(tree: Dissection, processes: ProcessGroup) -> tuple[int, range]:
    """Return the level at which the tree is shared out, and this rank's fronts of it."""
    is_power_of_two = processes.size & (processes.size - 1) == 0
    wanted = processes.size * (1 if is_power_of_two else _SUBTREES_PER_RANK)
    level = max(tree.height - max(int(np.ceil(np.log2(wanted))), 1), 1)
    count = tree.front_count(level)
    first = count * processes.rank // processes.size
    stop = count * (processes.rank + 1) // processes.size
    return level, range(first, stop)


def own_blocks(tree: Dissection, processes: ProcessGroup) -> ndarray:
    """Return the blocks that this rank assembles."""
    fronts = tree.descendants(*_local_subtrees(tree, processes))[0]
    return tree.blocks[fronts.start : fronts.stop]


def _coordinate_entries(updates: list[Updates], top: ndarray, halves: int) -> list[ndarray]:
    """Return the rows, columns and values of some Schur complements, as MUMPS takes them.

    Indices count from 1, within the sorted unknowns `top`. For `halves` = 1 only the lower triangle
    is listed.
    """
    parts = [(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, complex))]
    for update in updates:
        numbers = np.searchsorted(top, update.unknowns).astype(np.int32) + np.int32(1)
        columns = np.repeat(numbers, np.arange(len(numbers), 0, -1))
        rows = np.concatenate([numbers[j:] for j in range(len(numbers) + 1)])
        values = update.used_values()
        parts.append((rows, columns, values[0]))
        if halves == 2:  # the upper triangle, without counting the diagonal again
            parts.append((columns, rows, values[-1] * (rows != columns)))
    return [np.concatenate(arrays) for arrays in zip(*parts)]


def _check_status(status: int) -> None:
    """Raise the error that a negative INFOG(1) of MUMPS stands for."""
    if status in _MUMPS_SINGULAR:
        raise LinAlgError("MUMPS found the matrix singular.")
    if status < 0:
        is_memory = status in _MUMPS_OUT_OF_MEMORY + _MUMPS_WORKSPACE_TOO_SMALL
        raise (MemoryError if is_memory else RuntimeError)(
            f"MUMPS stopped with INFOG(1) = {status}. Try more nodes, or fewer cells."
        )


class DistributedFactorization:
    """Like `Factorization`, but each rank is asked for its `own_blocks` only. It is collective."""

    def __init__(self, system: BlockSystem, processes: ProcessGroup) -> None:
        free_dropped_factors(processes)
        self._processes = processes
        self._tree = system.dissection
        self._subtrees = subtrees = Subtrees(system, *_local_subtrees(self._tree, processes))
        self.row_sizes = processes.sum(subtrees.row_sizes)
        delayed_here = sum(factors.delayed for factors in subtrees.all_factors)
        self.delayed = sum(processes.gather(delayed_here))

        updates = subtrees.complements
        passed = processes.gather([update.unknowns for update in updates])
        self._top = np.unique(np.concatenate([part for parts in passed for part in parts]))
        # Each unknown is owned by one rank, so that sums over the ranks count it once.
        self._is_owned = np.zeros(self._tree.size, dtype=bool)
        for factors in subtrees.all_factors:
            self._is_owned[factors.unknowns] = True
        self._is_owned[self._tree.size - subtrees.shared_count :] = processes.rank == 0
        formats = processes.gather([(len(u.values), u.values.dtype) for u in updates])
        halves, dtypes = zip(*chain.from_iterable(formats))
        self._dtype = np.result_type(*dtypes)
        if len(self._top):
            entries = _coordinate_entries(updates, self._top, max(halves))
            updates.clear()  # frees their memory for MUMPS
            self._factor_top(entries, is_symmetric=max(halves) == 1)

    def _factor_top(self, entries: list[ndarray], is_symmetric: bool) -> None:
        """Let MUMPS factor the sum of all ranks' entries, with more workspace if it asks for it."""
        mumps = import_mumps()
        processes = self._processes
        token = processes.gather(uuid.uuid4().hex)[0]
        symmetry = 2 if is_symmetric else 0  # 2 is symmetric, but not necessarily definite
        self._mumps = context = mumps.ZMumpsContext(par=1, sym=symmetry, comm=processes.comm)
        _instances[token] = _Instance(context, processes.size, weakref.ref(self))
        context.set_silent()
        context.set_icntl(18, 3)  # the entries are distributed, and those at one place add up
        context.set_icntl(7, 0)  # minimum degree: the graph is a few large cliques
        context.set_shape(len(self._top))
        context.set_distributed_assembled(*entries)
        self._spare_percents = list(_SPARE_PERCENTS)
        _check_status(self._run(_ANALYSE))
        self._factor_with_more_workspace()

    def _factor_with_more_workspace(self) -> None:
        """Factor with the next of the `_SPARE_PERCENTS`, and those after it if need be."""
        while True:
            self._mumps.set_icntl(14, self._spare_percents.pop(0))
            status = self._run(_FACTOR)
            if not self._can_retry(status):
                return _check_status(status)

    def _can_retry(self, status: int) -> bool:
        return status in _MUMPS_WORKSPACE_TOO_SMALL and bool(self._spare_percents)

    def _run(self, job: int) -> int:
        """Run one phase of MUMPS, and return its status, which is the same on all ranks."""
        with suppress(RuntimeError):
            self._mumps.run(job)
        return int(self._mumps.id.infog[0])

    def _solve_in_place(self, vector: ndarray) -> int:
        """Let MUMPS overwrite the vector of rank 0 with its solution, and return the status."""
        if self._processes.rank == 0:
            self._mumps.set_rhs(vector)
        return self._run(_SOLVE)

    def _solve_top(self, vectors: ndarray) -> ndarray:
        """Return, on every rank, MUMPS's solutions for the rows of `vectors`, shape (m, top)."""
        vectors = np.ascontiguousarray(vectors, dtype=complex)
        self._processes.raise_if_any_failed()
        for vector in vectors:
            rhs = vector.copy()
            status = self._solve_in_place(vector)
            while self._can_retry(status):
                self._factor_with_more_workspace()
                vector[:] = rhs
                status = self._solve_in_place(vector)
            _check_status(status)
        # MUMPS has overwritten the vectors of rank 0 only; this sum broadcasts them.
        return self._processes.sum(vectors * (self._processes.rank == 0))

    def solve(self, rhs: ndarray) -> ndarray:
        """Return, on every rank, the solutions for right-hand sides (unknowns, m) that all have."""
        tree, top = self._tree, self._top
        vectors = np.ascontiguousarray(rhs[tree.order], np.result_type(rhs, self._dtype))
        vectors *= self._is_owned[:, None]
        shared = self._subtrees.forward(vectors)
        vectors[tree.size - len(shared) :] += shared
        if len(top):
            solved = self._solve_top(self._processes.sum(vectors[top]).T).T
            vectors[top] = solved if np.iscomplexobj(vectors) else solved.real
        self._subtrees.backward(vectors)
        return self._processes.sum(vectors * self._is_owned[:, None])[tree.rank]
