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

_CHECKSUM_TOLERANCE = 1e-11
"""Checksums that agree to this, relative to the array's 1-norm, differ only by rounding."""
_KNOWN_TO_ALL = "is_known_to_all_ranks"
"""The attribute that marks an error which has been sent to, or came from, the other ranks."""
_PORTABLE_ERRORS = LinAlgError, ValueError, TypeError, MemoryError, ImportError, KeyboardInterrupt
"""An error reaches the other ranks as the first of these that it is, or else as a RuntimeError:
a user's own class may not exist there."""


class ProcessGroup:
    """The ranks of an MPI communicator, which fail together. With `comm=None`, this process alone.

    The methods are collective: every rank must call them, in the same order. Each starts its
    communication with an allgather of (failure, value). A rank that raises an error inside
    `together` sends it in the next such allgather, so the others raise it too and none waits for
    ever.
    """

    def __init__(self, comm: Communicator | None = None) -> None:
        if comm is not None and not hasattr(comm, "allgather"):
            raise TypeError(f"comm must be an mpi4py communicator, like MPI.COMM_WORLD: {comm!r}.")
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def gather(self, value: Value) -> list[Value]:
        """Return every rank's value, in the order of the ranks, or raise the error of a rank."""
        if self.comm is None:
            return [value]
        answers = self.comm.allgather((None, value))
        for rank, (failure, _) in enumerate(answers):
            if failure is not None:
                error_class, message = failure
                error = error_class(f"On MPI rank {rank}: {message}")
                setattr(error, _KNOWN_TO_ALL, True)
                raise error
        return [value for _, value in answers]

    @cached_property
    def ranks_here(self) -> int:
        """How many ranks share this one's machine, and so its memory. It is collective."""
        return self.gather(platform.node()).count(platform.node())

    def raise_if_any_failed(self) -> None:
        """Raise the error of any rank that has failed, before a step that would wait for it."""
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
        checksums = np.array(
            [[a.size, a @ np.cos(np.arange(a.size)), np.abs(a).sum()] for a in flat]
        )
        by_rank = np.array(self.gather(checksums))
        norms = abs(by_rank[0, :, 2:])
        if (abs(by_rank - by_rank[0]) > _CHECKSUM_TOLERANCE * norms).any():
            raise ValueError(
                "The MPI ranks hold different problems. Pass the same arguments on every rank "
                "(make the mesh on one, and broadcast it), and run on nodes of one kind."
            )

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block in which an error on one rank is raised on all. Such blocks may nest."""
        try:
            yield
            self.raise_if_any_failed()
        except BaseException as error:
            if self.comm is not None and not hasattr(error, _KNOWN_TO_ALL):
                matches = (base for base in _PORTABLE_ERRORS if isinstance(error, base))
                failure = next(matches, RuntimeError), f"{type(error).__name__}: {error}"
                self.comm.allgather((failure, None))
                setattr(error, _KNOWN_TO_ALL, True)
            raise
