"""The MPI ranks that solve one problem together."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Communicator
else:
    Communicator = object

Value = TypeVar("Value")

_SAME = 1e-11
"""Checksums that agree to this differ only by the order of a sum."""
_KNOWN_TO_ALL = "is_known_to_all_ranks"
"""The attribute that marks an error which has been passed on."""


class ProcessGroup:
    """A communicator whose ranks fail together; without one, this process alone.

    Every collective step starts with a roll call. A rank that meets an error answers the next
    roll call with it, so the others raise it too and none waits for ever.
    """

    def __init__(self, comm: Communicator | None = None) -> None:
        if comm is not None and not hasattr(comm, "allgather"):
            raise TypeError(f"comm must be an mpi4py communicator, like MPI.COMM_WORLD: {comm!r}.")
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def gather(self, value: Value) -> list[Value]:
        """Call the roll, and return every rank's value."""
        if self.comm is None:
            return [value]
        answers = self.comm.allgather((None, value))
        for rank, (failure, _) in enumerate(answers):
            if failure is not None:
                kind, message = failure
                error = kind(f"On MPI rank {rank}: {message}")
                setattr(error, _KNOWN_TO_ALL, True)
                raise error
        return [value for _, value in answers]

    @cached_property
    def ranks_here(self) -> int:
        """How many ranks share this one's machine, and so its memory. It is collective."""
        return self.gather(platform.node()).count(platform.node())

    def call_roll(self) -> None:
        """Make sure that no rank has failed, before a step that would wait for it."""
        self.gather(None)

    def sum(self, values: ndarray) -> ndarray:
        """Return the sum of an array over the ranks, the same to the last bit on each."""
        if self.comm is None or self.size == 1:
            return values
        values = np.ascontiguousarray(values, np.result_type(*self.gather(values.dtype)))
        total = np.empty_like(values)
        self.comm.Reduce(values, total, root=0)
        self.comm.Bcast(total, root=0)
        return total

    def require_same(self, *arrays: ArrayLike) -> None:
        """Raise an error unless the ranks have the same arrays, up to rounding."""
        if self.size == 1:
            return
        flat = [np.ravel(array) for array in arrays]
        marks = np.array([[a.size, a @ np.cos(np.arange(a.size)), np.abs(a).sum()] for a in flat])
        every = np.array(self.gather(marks))
        if (abs(every - every[0]) > _SAME * abs(every[0, :, 2:])).any():
            raise ValueError(
                "The MPI ranks hold different problems. Pass the same arguments on every rank "
                "(make the mesh on one, and broadcast it), and run on nodes of one kind."
            )

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block in which an error on one rank is raised on all. Such blocks may nest."""
        try:
            yield
            self.call_roll()
        except BaseException as error:
            if self.comm is not None and not hasattr(error, _KNOWN_TO_ALL):
                # The user's own class of error may not exist on the other ranks.
                kinds = LinAlgError, ValueError, TypeError, MemoryError, ImportError
                kind = next(
                    (k for k in (*kinds, KeyboardInterrupt) if isinstance(error, k)), RuntimeError
                )
                self.comm.allgather(((kind, f"{type(error).__name__}: {error}"), None))
                setattr(error, _KNOWN_TO_ALL, True)
            raise
