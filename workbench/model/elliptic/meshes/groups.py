"""The groups of facets that a mesh file names or numbers."""

from __future__ import annotations

import io
import re
import struct
from collections import defaultdict
from typing import Any

import numpy as np

ENTITIES = re.compile(rb"\$Entities\s*?\n(.*?)\$EndEntities\s*", re.DOTALL)
_FORMAT = re.compile(rb"\$MeshFormat\s+(\S+)\s+(\d)\s+(\d)")
_TAGS = ("gmsh:physical", "CellEntityIds")  # the second is what Gmsh writes to a .vtk file
_FACETS = ("line", "triangle")


def entities_of(data: bytes) -> list[dict[int, tuple[int, ...]]]:
    """For points, curves, surfaces and volumes of a Gmsh 4 file: the physical groups of each."""
    found: list[dict[int, tuple[int, ...]]] = [{}, {}, {}, {}]
    if not ((section := ENTITIES.search(data)) and (header := _FORMAT.search(data))):
        return found
    is_text, size = header[2] == b"0", "I" if header[3] == b"4" else "Q"
    words, stream = iter(section[1].split() if is_text else ()), io.BytesIO(section[1])

    def take(kind: str, count: int = 1) -> tuple[Any, ...]:
        if is_text:
            return tuple([(float if kind == "d" else int)(next(words)) for _ in range(count)])
        return struct.unpack(f"={count}{kind}", stream.read(count * struct.calcsize(f"={kind}")))

    try:
        for dimension, count in enumerate(take(size, 4)):
            for _ in range(count):
                (tag,) = take("i")
                take("d", 6 if dimension or header[1] != b"4.1" else 3)  # its bounding box
                found[dimension][tag] = take("i", *take(size))
                if dimension:
                    take("i", *take(size))  # what bounds it
    except (StopIteration, ValueError, OverflowError, struct.error):
        return [{}, {}, {}, {}]  # the cells can be read without them
    return found


def facet_groups(
    mesh: Any, dimension: int, entities: list[dict[int, tuple[int, ...]]]
) -> dict[str, np.ndarray]:
    """The facets of each group as rows of the file's vertices, under its number and its name."""
    pieces, owners = defaultdict(list), entities[dimension - 1]
    keys = ("gmsh:geometrical",) if owners else _TAGS
    tags = next((mesh.cell_data[key] for key in keys if key in mesh.cell_data), ())
    for block, own in zip(mesh.cells, map(np.ravel, tags)):
        if block.dim == dimension - 1 and block.type.rstrip("0123456789") in _FACETS:
            for tag in np.unique(own).tolist():
                for group in owners.get(tag, ()) if owners else [tag]:
                    pieces[abs(int(group))].append(block.data[own == tag, :dimension])
    groups = {str(tag): np.concatenate(rows) for tag, rows in pieces.items() if tag}
    names = {
        name: groups[str(entry[0])]
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == dimension - 1 and str(entry[0]) in groups
    }
    return groups | names
