"""Saved runs: a NumPy .npz archive of flat arrays, with a JSON manifest that places them."""

from __future__ import annotations

import importlib
import io
import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from workbench.errors import ProblemError
from workbench.model import limits
from workbench.model.data.sources import check_size, read_bytes
from workbench.storage.codec import Decoder, Encoder

FORMAT = 1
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
    _check_unpacked(len(text), sum(pool.nbytes for pool in pools.values()))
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
        return _unpacked(data)
    except ProblemError as error:
        error.file = "" if isinstance(source, bytes) else os.fspath(source)
        raise


def _unpacked(data: bytes) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename != _MANIFEST]
            sizes = (member.file_size for member in members)
            _check_unpacked(archive.getinfo(_MANIFEST).file_size, sum(sizes))
            manifest = json.loads(_content(archive, archive.getinfo(_MANIFEST)))
            if manifest["format"] > FORMAT:
                raise ProblemError(
                    f"The run was saved in format {manifest['format']}, which is newer than this "
                    f"version can read (format {FORMAT}). Update the workbench."
                )
            pools = {m.filename.removesuffix(".npy"): _pool(_content(archive, m)) for m in members}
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


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """At most the size that the archive declares, which is the one that was checked."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("unknown compression")
    with archive.open(member) as file:
        return file.read(member.file_size)


def _pool(data: bytes) -> np.ndarray:
    # np.load would allocate whatever size the header claims.
    file = io.BytesIO(data)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "biuf":
        raise TypeError("an array does not hold numbers")
    return np.frombuffer(data, dtype, math.prod(shape), file.tell()).astype(dtype.name)
