"""The text of a file, however it was saved."""

import codecs
import gzip
import re
from contextlib import suppress
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CUT_SHORT = "Was it copied or saved completely?"
ABOVE_ORDER_TWO = "Save order 3 and above as gmsh's .msh."


def decoded(data: bytes, encoding: str) -> str:
    """Return bytes as text: as UTF-8 if they are valid in that, and otherwise in `encoding`."""
    with suppress(UnicodeDecodeError):
        return data.decode()
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError(f"its text is neither UTF-8 nor {encoding}. Pass its encoding=.") from None


def cleaned(data: bytes, encoding: str) -> bytes:
    """Return a text file as UTF-8 with LF line ends; binary and XML keep their line ends.

    Any byte-order mark is removed.
    """
    for mark, name in _MARKS:
        if data.startswith(mark):
            data = re.sub(r"\A<\?xml.*?\?>", "", data.decode(name, "replace")).encode()
            break
    data = data.removeprefix(codecs.BOM_UTF8)
    # XML declares its own encoding.
    if b"\0" in data or data.lstrip().startswith(b"<"):
        return data
    return decoded(data, encoding).replace("\r\n", "\n").replace("\r", "\n").encode()


def text_of(path: Path, encoding: str) -> str:
    """Return the text of a file, which may be compressed, or included by another."""
    if not path.is_file():
        raise ValueError(f"it includes '{path}', and there is no such file.")
    data = path.read_bytes()
    if path.suffix.lower() == ".gz":
        data = gzip.decompress(data)
    return cleaned(data, encoding).decode()
