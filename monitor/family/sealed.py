"""The envelope of all that we store: a kind, a format version and a checksum, then MessagePack."""

import struct
import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.errors import StateError

_HEADER = struct.Struct("<8sHI")
_Content = TypeVar("_Content")


class Format:
    def __init__(self, what: str, magic: bytes, version: int) -> None:
        self._what, self._magic, self._version = what, magic, version

    def seal(self, content: object) -> bytes:
        body = msgspec.msgpack.encode(content)
        return _HEADER.pack(self._magic, self._version, zlib.crc32(body)) + body

    def opens(self, sealed: bytes) -> bool:
        return sealed.startswith(self._magic)

    def version_of(self, sealed: bytes) -> int:
        return int(_HEADER.unpack_from(sealed)[1])

    def open(self, sealed: bytes, schema: type[_Content]) -> _Content:
        if len(sealed) < _HEADER.size or not self.opens(sealed) or not self.version_of(sealed):
            raise self.corrupt("it does not start as one does")
        _, version, checksum = _HEADER.unpack_from(sealed)
        if version > self._version:
            raise StateError(
                f"the {self._what} has format {version}, and this release reads up to "
                f"{self._version}. Run the newer release that wrote it."
            )
        body = memoryview(sealed)[_HEADER.size :]
        if zlib.crc32(body) != checksum:
            raise self.corrupt("its checksum is wrong")
        try:
            return msgspec.msgpack.decode(body, type=schema)
        except msgspec.DecodeError as error:
            raise self.corrupt(str(error)) from None

    def corrupt(self, cause: str) -> StateError:
        return StateError(f"the {self._what} is corrupt: {cause}. Restore it from a backup.")


class Packed(msgspec.Struct, array_like=True):
    """A numeric array, little-endian on every machine."""

    dtype: str
    shape: tuple[int, ...]
    data: memoryview

    @staticmethod
    def of(array: NDArray[Any]) -> "Packed":
        little = np.ascontiguousarray(array, dtype=array.dtype.newbyteorder("<"))
        return Packed(little.dtype.str, little.shape, little.reshape(-1).view(np.uint8).data)

    def unpack(self, dtype: type[np.generic]) -> NDArray[Any]:
        return np.frombuffer(self.data, self.dtype).reshape(self.shape).astype(dtype)
