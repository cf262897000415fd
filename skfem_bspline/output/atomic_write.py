"""Writing a file so that a failure leaves the old one as it was."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(path: str | os.PathLike[str], suffix: str) -> Iterator[Path]:
    """Yield a temporary file to write; if no error follows, it replaces the file at `path`.

    `path` must end in `suffix`. A symbolic link is followed, and an old file's mode is kept.
    """
    target = Path(os.path.realpath(path))
    if Path(path).suffix.lower() != suffix:
        raise ValueError(
            f"The file {str(path)!r} must end in {suffix}, the format that is written."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {str(path)!r}: its folder does not exist.")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
        draft = Path(folder, "draft" + suffix)
        yield draft
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
