"""The vertices and faces of Wavefront OBJ.

trimesh counts a negative index from the end of the file, and cuts a concave face as a fan.
"""

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import warn
from xmg.io.meshes.faces import triangulated
from xmg.io.truncation import looks_cut


def read_obj(text: str, origin: str) -> tuple[Array, Array]:
    """Only the vertices that its faces use."""
    points: list[list[str]] = []
    faces: list[list[int]] = []
    on_lines: set[int] = set()
    kinds: list[str] = []
    for line in text.replace("\\\n", " ").split("\n"):
        kind, *words = line.partition("#")[0].split() or [""]
        if kind == "v":
            points.append(words[:3])
        elif kind in ("f", "l", "p"):
            numbers = [int(word.partition("/")[0]) for word in words]
            corners = [number + len(points) if number < 0 else number - 1 for number in numbers]
            if kind == "f":
                faces.append(corners)
            else:
                on_lines.update(corners)
        if kind not in ("", *kinds[-1:]):
            kinds.append(kind)
    if "surf" in kinds:
        warn(
            f"{origin} holds free-form surfaces, which xmg cannot read, so the mesh lacks that "
            "part. Convert that to a mesh where it was made, and export it again."
        )
    vertices = np.array(points, float).reshape(len(points), 3)
    used, triangles = np.unique(triangulated(vertices, faces), return_inverse=True)
    vertices, triangles = vertices[used], triangles.reshape(-1, 3)
    has_spare = len(points) > len(on_lines.union(used.tolist()))
    unended = text.rpartition("\n")[2].split()
    if faces and kinds[-1] == "f":
        is_short = unended[:1] == ["f"] and (
            looks_cut(unended[-1], unended[1:-1]) or len(faces[-1]) < len(faces[-2:][0])
        )
        is_cut = is_short and not _is_closed(vertices[triangles])
    else:  # it ends in the start of another part
        is_cut = bool(faces) and (has_spare if kinds[-1].startswith("v") else bool(unended))
    if is_cut:
        warn(
            f"{origin} ends in the middle of a part, and may be cut short. If faces are missing, "
            "export it again."
        )
    return vertices, triangles


def _is_closed(corners: Array) -> bool:
    """Whether each edge has an even number of faces, whichever way those are turned."""
    faces = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    ends = np.sort([faces.ravel(), np.roll(faces, 1, axis=1).ravel()], axis=0)
    return not (np.unique(ends[0] * faces.size + ends[1], return_counts=True)[1] % 2).any()
