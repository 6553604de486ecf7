"""Saved runs: a NumPy .npz archive of flat arrays, with a JSON manifest that places them."""

from __future__ import annotations

import importlib
import io
import json
import math
import os
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from workbench.errors import ProblemError
from workbench.model import limits
from workbench.model.data.sources import check_size, read_bytes
from workbench.storage.codec import Decoder, Encoder

FORMAT = 1
_PER_VALUE, _PER_SIGN = 160, 10  # the most bytes that Python needs for a manifest's parts
_CHUNK = 2**22
_MANIFEST = "manifest.json"
_SOLUTIONS = {
    "ode": ("workbench.ode.results.solution", "ODESolution"),
    "elliptic": ("workbench.elliptic.solution", "EllipticSolution"),
}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError),
    *(TypeError, ValueError, LookupError, AttributeError),
)


def packed(solution: Any) -> bytes:
    encoder = Encoder()
    manifest = {"format": FORMAT, "solution": encoder.encode(solution)}
    text = json.dumps(manifest | {"problems": encoder.problems}, allow_nan=False).encode()
    pools = encoder.pools()
    arrays = sum(pool.nbytes for pool in pools.values())
    _check_unpacked(len(text), arrays)
    _check_memory(text, arrays, limits.LOADED_BYTES)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MANIFEST, text)
        for dtype, pool in pools.items():
            with archive.open(f"{dtype}.npy", "w") as member:
                np.lib.format.write_array(member, pool, version=(1, 0), allow_pickle=False)
    return buffer.getvalue()


def load_solution(source: str | os.PathLike | bytes) -> Any:
    """The solution in a file written by `save`, or in that file's bytes."""
    data = source if isinstance(source, bytes) else read_bytes(source, limits.SAVED_BYTES)
    try:
        return unpacked(data, limits.LOADED_BYTES)
    except ProblemError as error:
        error.file = "" if isinstance(source, bytes) else os.fspath(source)
        raise


def unpacked(data: bytes, memory: int) -> Any:
    """The saved run, if it fits in so many bytes of memory."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename != _MANIFEST]
            arrays, entry = sum(member.file_size for member in members), archive.getinfo(_MANIFEST)
            _check_unpacked(entry.file_size, arrays)
            _check_memory(b"", arrays + _PER_SIGN * entry.file_size, memory)
            with _opened(archive, entry) as file:
                text = file.read(entry.file_size)
            _check_memory(text, arrays, memory)
            manifest = json.loads(text)
            if manifest["format"] > FORMAT:
                raise ProblemError(
                    f"The run was saved in format {manifest['format']}, which is newer than this "
                    f"version can read (format {FORMAT}). Update the workbench."
                )
            pools = {m.filename.removesuffix(".npy"): _pool(archive, m) for m in members}
        decoder = Decoder(manifest["problems"], pools)
        module, name = _SOLUTIONS[decoder.problems[0].kind]
        return decoder.decode(manifest["solution"], getattr(importlib.import_module(module), name))
    except ProblemError:
        raise
    except _DAMAGE as error:
        raise ProblemError(f"This is not a saved run, or it is damaged ({error!s:.100}).") from None


def _check_unpacked(manifest: int, arrays: int) -> None:
    check_size(manifest, limits.MANIFEST_BYTES)
    check_size(manifest + arrays, limits.SAVED_BYTES)


def _check_memory(manifest: bytes, arrays: int, limit: int) -> None:
    values = sum(map(manifest.count, (b",", b":", b"[", b"{")))
    if arrays + _PER_VALUE * values + _PER_SIGN * len(manifest) > limit:
        raise ProblemError(
            f"The run would take more than the limit of {limit / 1e6:g} MB of memory."
        )


def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """It gives at most the size that the archive declares, which is the one that was checked."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("unknown compression")
    return archive.open(member)


def _pool(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    # np.load would allocate whatever size the header claims.
    with _opened(archive, member) as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if (
            dtype.kind not in "biuf"
            or not 0 <= math.prod(shape) * dtype.itemsize <= member.file_size
        ):
            raise TypeError("an array does not hold numbers, or not that many")
        pool = np.empty(math.prod(shape), dtype.name)
        for start in range(0, len(pool), _CHUNK):
            part = pool[start : start + _CHUNK]
            part[:] = np.frombuffer(file.read(part.nbytes), dtype, len(part))
        file.read(1)  # the end of a member is where its checksum is compared
    return pool
