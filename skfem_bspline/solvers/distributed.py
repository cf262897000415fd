"""A factorisation over MPI ranks: each condenses its own subtrees, and MUMPS factors the rest."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError

from ..runtime.team import Team
from .dissection import Dissection
from .factorization import PackedBlocks, Subtrees

_SUBTREES_PER_RANK = 2
_MUMPS_SINGULAR, _MUMPS_OUT_OF_MEMORY = (-6, -10), (-5, -7, -13)
_MUMPS_WORKSPACE_TOO_SMALL = (-8, -9, -14, -15, -17, -20)


def import_mumps() -> Any:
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


def own_subtrees(dissection: Dissection, team: Team) -> tuple[int, range]:
    """Return the level at which the tree is shared out, and this rank's fronts of it."""
    is_power_of_two = team.size & (team.size - 1) == 0
    wanted = team.size * (1 if is_power_of_two else _SUBTREES_PER_RANK)
    level = max(len(dissection.levels) - 1 - max(int(np.ceil(np.log2(wanted))), 1), 1)
    count = len(dissection.levels[level].pivots)
    return level, range(count * team.rank // team.size, count * (team.rank + 1) // team.size)


def own_blocks(dissection: Dissection, team: Team) -> ndarray:
    """Return the blocks that this rank assembles."""
    level, roots = own_subtrees(dissection, team)
    return dissection.blocks[slice(*dissection.descendants(level, roots.start, roots.stop)[0])]


class DistributedFactorization:
    """Like `Factorization`, but each rank is asked for its `own_blocks` only. It is collective."""

    def __init__(self, dissection: Dissection, blocks: PackedBlocks, team: Team) -> None:
        self._team, self._mumps = team, None
        level, roots = own_subtrees(dissection, team)
        try:
            self._subtrees = Subtrees(dissection, blocks, level, roots)
            has_zero_pivot = False
        except LinAlgError:
            has_zero_pivot = True
        if any(team.gather(has_zero_pivot)):
            raise LinAlgError("A front has a zero pivot.")

        first_shared = dissection.size - self._subtrees.shared_count
        self._is_own = np.zeros(dissection.size, dtype=bool)
        start = 0
        for fronts, (first, stop) in zip(
            dissection.levels, dissection.descendants(level, roots.start, roots.stop)
        ):
            begin, end = start + fronts.pivots[:first].sum(), start + fronts.pivots[:stop].sum()
            self._is_own[begin:end] = True
            start += fronts.pivots.sum()
        self._is_own[first_shared:] = team.rank == 0
        if self._subtrees.shared_count:
            rows, columns = [np.empty(0, dtype=np.int32)], [np.empty(0, dtype=np.int32)]
            for root in roots:
                # MUMPS counts from 1.
                unknowns = dissection.levels[level].remaining(root) - np.int32(first_shared - 1)
                columns.append(np.repeat(unknowns, np.arange(len(unknowns), 0, -1)))
                rows += [unknowns[j:] for j in range(len(unknowns))]
            values = np.concatenate([np.empty(0, dtype=complex), *self._subtrees.complements])
            self._subtrees.complements.clear()
            self._factor_shared(np.concatenate(rows), np.concatenate(columns), values)

    def _factor_shared(self, rows: ndarray, columns: ndarray, values: ndarray) -> None:
        mumps = import_mumps()
        self._team.gather()
        self._mumps = context = mumps.ZMumpsContext(par=1, sym=2, comm=self._team.comm)
        self._team.cleanups.append(context.destroy)
        context.set_silent()
        context.set_icntl(18, 3)  # the entries are distributed, and those at one place add up
        context.set_icntl(7, 0)  # minimum degree: the graph is a few large cliques
        context.set_shape(self._subtrees.shared_count)
        context.set_distributed_assembled(rows, columns, values)
        status = self._run(1)
        for spare_percent in (20, 100, 400) if status >= 0 else ():
            context.set_icntl(14, spare_percent)
            if (status := self._run(2)) not in _MUMPS_WORKSPACE_TOO_SMALL:
                break
        if status < 0:
            self.close()
            if status in _MUMPS_SINGULAR:
                raise LinAlgError("MUMPS found the matrix singular.")
            kind = MemoryError if status in _MUMPS_OUT_OF_MEMORY else RuntimeError
            raise kind(
                f"MUMPS stopped with INFOG(1) = {status}. Try more nodes, or fewer triangles."
            )

    def _run(self, job: int) -> int:
        """Run one phase of MUMPS, and return its status, which is the same on all ranks."""
        assert self._mumps is not None
        with suppress(RuntimeError):
            self._mumps.run(job)
        return int(self._mumps.id.infog[0])

    def solve(self, rhs: ndarray) -> ndarray:
        """Return, on every rank, the solutions for right-hand sides (unknowns, m) that all have."""
        order = self._subtrees.dissection.order
        vectors = np.ascontiguousarray(rhs[order].T, dtype=complex)
        shared = self._team.sum(self._subtrees.forward(vectors))
        if self._mumps is not None:
            top = slice(len(order) - shared.shape[1], None)
            shared += vectors[:, top]
            self._team.gather()
            for vector in shared:
                if self._team.rank == 0:
                    self._mumps.set_rhs(vector)
                if (status := self._run(3)) < 0:
                    raise RuntimeError(f"MUMPS could not solve: INFOG(1) = {status}.")
            vectors[:, top] = self._team.sum(shared * (self._team.rank == 0))
        self._subtrees.backward(vectors)
        solution = np.empty(rhs.shape, dtype=complex)
        solution[order] = self._team.sum(vectors * self._is_own).T
        return solution

    def close(self) -> None:
        """Free the memory of MUMPS. It is collective."""
        if self._mumps is not None:
            self._team.gather()
            self._mumps.destroy()
            self._mumps = None
