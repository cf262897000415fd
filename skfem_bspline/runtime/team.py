"""The MPI ranks that solve one problem together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy import ndarray


class Team:
    """A communicator whose ranks fail together; without one, a team of this process alone.

    Every collective step starts with a roll call. A rank that meets an error answers the next
    roll call with it, so the others raise it too and none waits for ever.
    """

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "allgather"):
            raise TypeError(f"comm must be an mpi4py communicator, like MPI.COMM_WORLD: {comm!r}.")
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._failure_is_known = False
        self.cleanups: list[Callable[[], None]] = []
        """Collective steps that are due when `together` ends, however it ends."""

    def gather(self, value: Any = None) -> list[Any]:
        """Call the roll, and return every rank's value."""
        if self.comm is None:
            return [value]
        answers = self.comm.allgather((None, value))
        for rank, (failure, _) in enumerate(answers):
            if failure is not None:
                self._failure_is_known = True
                kind, message = failure
                raise kind(f"On MPI rank {rank}: {message}")
        return [value for _, value in answers]

    def sum(self, values: ndarray) -> ndarray:
        """Return the sum of an array over the ranks, the same to the last bit on each."""
        if self.size == 1:
            return values
        values = np.ascontiguousarray(values)
        total = np.empty_like(values)
        self.gather()
        self.comm.Reduce(values, total, root=0)
        self.comm.Bcast(total, root=0)
        return total

    def require_same(self, *arrays: Any) -> None:
        """Raise an error unless the ranks have the same arrays, up to rounding."""
        if self.size == 1:
            return
        flat = [np.ravel(array) for array in arrays]
        marks = np.array([[a.size, a @ np.cos(np.arange(a.size)), np.abs(a).sum()] for a in flat])
        if any(
            (abs(other - marks) > 1e-11 * abs(marks[:, 2:])).any() for other in self.gather(marks)
        ):
            raise ValueError(
                "The MPI ranks hold different problems. Pass the same arguments on every rank "
                "(make the mesh on one, and broadcast it), and run on nodes of one kind."
            )

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block in which an error on one rank is raised on all."""
        try:
            yield
            self.gather()
        except BaseException as error:
            if self.comm is not None and not self._failure_is_known:
                # The user's own class of error may not exist on the other ranks.
                kinds = (ValueError, TypeError, MemoryError, ImportError, KeyboardInterrupt)
                kind = next((k for k in kinds if isinstance(error, k)), RuntimeError)
                self.comm.allgather(((kind, f"{type(error).__name__}: {error}"), None))
            raise
        finally:
            for cleanup in self.cleanups:
                cleanup()
