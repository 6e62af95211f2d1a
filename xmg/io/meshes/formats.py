"""Opens a mesh of any format, which it tells by the file's ending."""

import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, listing, optional, warn
from xmg.core.files import Options, Url, decode, ending_of, reading, refusing_damage
from xmg.core.secrets import plain_url
from xmg.geometry.meshes.mesh import Mesh
from xmg.io.meshes.dxf import triangles_in
from xmg.io.meshes.faces import triangulated
from xmg.io.meshes.obj import read_obj
from xmg.io.truncation import check_last_number

ENDINGS = (".stl", ".obj", ".ply", ".vtp", ".dxf")

_MAX_BYTES = 2**30
_ROUNDED = 2e-3  # of a mesh's size: coarser coordinates are worth a warning
_SWOLLEN = 0.01  # of a solid's volume: so is rounding that may change it by more


def is_mesh_file(path: Url) -> bool:
    return ending_of(path) in ENDINGS


def mesh_bytes(path: Url, options: Options) -> bytes:
    with reading(path, options) as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{plain_url(path)} is over 1 GiB, the limit for a mesh. Simplify it.")
    return data


def read_mesh(path: Url, *, layer: str | None = None, storage_options: Options = None) -> Mesh:
    """Read a solid or a surface from STL, OBJ, PLY, VTP or DXF. Needs the ``mesh`` extra.

    Parameters
    ----------
    path : path or URL
        Its ending tells the format.
    layer : str, optional
        One layer of a DXF file, in any case of its letters. The default is all that have faces.
    storage_options : mapping, optional
        For fsspec.

    Returns
    -------
    mesh
        For `inside` and `below`. It has `vertices`, `faces`, `bounds` and, if it is a solid,
        a `volume`.

    Examples
    --------
    >>> from pathlib import Path
    >>> corners = "v 0 0 0\\nv 6 0 0\\nv 0 6 0\\nv 0 0 6\\n"
    >>> _ = Path("ore.obj").write_text(corners + "f 1 3 2\\nf 1 2 4\\nf 2 3 4\\nf 1 4 3\\n")
    >>> round(xmg.read_mesh("ore.obj").volume, 6)
    36.0
    """
    origin = plain_url(path)
    data = mesh_bytes(path, storage_options)
    ending = ending_of(path)
    if ending not in ENDINGS:
        raise InputError(f"{origin} has no ending that names a mesh. Use {listing(ENDINGS)}.")
    if layer is not None and ending != ".dxf":
        raise InputError(f"{origin} has no layers. Leave layer out.")
    with refusing_damage(origin, "is damaged, or no mesh", "Export it again."):
        if ending == ".dxf":
            vertices = triangles_in(data, layer, origin).reshape(-1, 3)
            faces = np.arange(len(vertices)).reshape(-1, 3)
        elif ending == ".obj":
            vertices, faces = read_obj(decode(data, origin), origin)
        elif ending == ".vtp":
            vertices, faces = _vtp(data)
        else:
            vertices, faces = (_ply if ending == ".ply" else _stl)(data, origin)
    mesh = Mesh(vertices, faces, origin)
    if ending != ".dxf":
        _warn_of_rounding(mesh, _rounding(mesh, data, ending))
    return mesh


def _rounding(mesh: Mesh, data: bytes, ending: str) -> Array:
    """The step between the numbers that the file can hold, along each axis; 0 if it is fine."""
    largest = np.abs(mesh.bounds).max(axis=0)
    if ending != ".obj" and (mesh.vertices.astype(np.float32) == mesh.vertices).all():
        return np.spacing(largest.astype(np.float32)).astype(float)
    lines = re.findall(rb"(?im)^\s*(?:v|vertex)\s.*", data[:100_000])
    decimals = re.findall(rb"\d\.(\d+)[eE]\+", b" ".join(lines))
    if not decimals:
        return np.zeros(3)
    return 10 ** (np.floor(np.log10(np.maximum(largest, 1))) - max(map(len, decimals)))


def _warn_of_rounding(mesh: Mesh, steps: Array) -> None:
    """Against the size of the whole, and against the thickness of a solid."""
    corners = mesh.vertices[mesh.faces] - mesh.bounds.mean(axis=0)
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    is_solid = np.linalg.norm(areas.sum(axis=0)) <= 0.05 * np.linalg.norm(areas, axis=1).sum()
    volume = abs((corners[:, 0] * areas).sum()) / 3
    swelling = np.abs(areas).sum(axis=0) @ steps / 2
    is_thin = is_solid and swelling > _SWOLLEN * volume
    if is_thin or steps.max() > _ROUNDED * np.ptp(mesh.bounds, axis=0).max():
        effect = f", which may change its volume by {swelling / volume:.0%}" if volume else ""
        warn(
            f"{mesh.name} holds single-precision numbers, so its vertices are rounded to "
            f"{steps.max():g}{effect if is_thin else ''}. Export it as OBJ or DXF, with all "
            "digits, to keep them exact."
        )


def _plain_text(data: bytes, origin: str) -> bytes:
    """With one space between words and no blank line, as trimesh needs it."""
    lines = (" ".join(line.split()) for line in decode(data, origin).split("\n"))
    return "\n".join(filter(None, lines)).encode() + b"\n"


def _stl(data: bytes, origin: str) -> tuple[Array, Array]:
    trimesh = optional("trimesh", "mesh", "Reading a mesh")
    if is_text := _is_text(data):
        data = _plain_text(data, origin)
        marks = re.findall(rb"(?im)^(endsolid|solid|facet)", data[-1000:])
        if [mark.lower() for mark in marks[-1:]] != [b"endsolid"]:
            raise ValueError("it is cut short")
    mesh = trimesh.load_mesh(io.BytesIO(data), "stl", process=False)
    if not len(mesh.faces) and not is_text:
        raise ValueError("its length does not fit its count of faces")
    return mesh.vertices, mesh.faces


def _ply(data: bytes, origin: str) -> tuple[Array, Array]:
    """From the faces as they are written, since trimesh cuts a concave one as a fan."""
    ply = optional("trimesh.exchange.ply", "mesh", "Reading a mesh")
    plain = _plain_text(data, origin) if _is_text(data) else data
    loaded = ply.load_ply(io.BytesIO(plain), fix_texture=False, skip_materials=True)
    vertices = np.asarray(loaded.get("vertices", np.empty((0, 3))), float)
    element = loaded["metadata"]["_ply_raw"].get("face", {"length": 0})
    if not element["length"]:
        return vertices, np.empty((0, 3), int)
    name = next(name for name in element["properties"] if name.startswith("vertex_ind"))
    faces = element["data"][name]
    faces = faces["f1"] if faces.dtype.names else faces
    faces = faces.reshape(1, -1) if element["length"] == 1 else faces
    if len(faces) < element["length"]:
        raise ValueError("it is cut short")
    if plain is not data:
        _check_last_face(decode(data, origin), origin)
    return vertices, triangulated(vertices, faces)


def _check_last_face(text: str, origin: str) -> None:
    count, *corners = text.strip().rpartition("\n")[2].split()
    if count.isdecimal() and len(corners) < int(count):
        raise ValueError("it is cut short")
    check_last_number(text, origin)


def _is_text(data: bytes) -> bool:
    """Of STL and PLY. A binary STL may start with "solid" too."""
    head = data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    stl = head.startswith(b"solid") and b"facet" in head and (len(data) - 84) % 50 != 0
    return stl or (head.startswith(b"solid") and b"vertex" in head) or b"format ascii" in head


def _vtp(data: bytes) -> tuple[Array, Array]:
    def module(name: str) -> Any:
        return optional(f"vtkmodules.{name}", "mesh", "Reading VTP")

    reader = module("vtkIOXML").vtkXMLPolyDataReader()
    errors = []
    for source in (reader, reader.GetExecutive()):
        source.AddObserver("ErrorEvent", lambda *_: errors.append(True))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mesh.vtp")
        file.write_bytes(data)
        reader.SetFileName(str(file))
        reader.Update()
    if errors or reader.GetOutput().GetPoints() is None:
        raise ValueError("VTK cannot read it as PolyData")
    triangles = module("vtkFiltersCore").vtkTriangleFilter()
    triangles.SetInputData(reader.GetOutput())
    triangles.Update()
    to_numpy = module("util.numpy_support").vtk_to_numpy
    output = triangles.GetOutput()
    faces = to_numpy(output.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return np.array(to_numpy(output.GetPoints().GetData()), float), np.array(faces)
