"""Reads solids and surfaces, through trimesh, ezdxf and VTK."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, optional, suggest, warn
from xmg.core.files import Options, Url, decode, reading
from xmg.core.secrets import plain_url
from xmg.geometry.meshes.mesh import Mesh

ENDINGS = (".stl", ".obj", ".ply", ".vtp", ".dxf")

_MAX_BYTES = 2**30
_ROUNDED = 2e-3  # of a mesh's size: coarser coordinates are worth a warning


def _ending(path: Url) -> str:
    return PurePosixPath(str(path).partition("?")[0]).suffix.lower()


def is_mesh_file(path: Url) -> bool:
    return _ending(path) in ENDINGS


def read_mesh(path: Url, *, layer: str | None = None, storage_options: Options = None) -> Mesh:
    """Read a solid or a surface from STL, OBJ, PLY, VTP or DXF. Needs the ``mesh`` extra.

    Parameters
    ----------
    path : path or URL
        Its ending tells the format.
    layer : str, optional
        One layer of a DXF file. The default is all that have faces.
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
    with reading(path, storage_options) as file:
        data = file.read(_MAX_BYTES + 1)
    ending = _ending(path)
    if ending not in ENDINGS:
        raise InputError(f"{origin} has no ending that names a mesh. Use {listing(ENDINGS)}.")
    if len(data) > _MAX_BYTES:
        raise InputError(f"{origin} is over 1 GiB, the limit for a mesh. Simplify it.")
    if layer is not None and ending != ".dxf":
        raise InputError(f"{origin} has no layers. Leave layer out.")
    try:
        if ending == ".dxf":
            vertices, faces = _dxf(data, layer, origin)
        else:
            vertices, faces = _vtp(data) if ending == ".vtp" else _by_trimesh(data, ending, origin)
    except InputError:
        raise
    except Exception as error:  # each library has its own kinds of error for a damaged file
        raise InputError(f"{origin} is damaged, or no mesh ({error}). Export it again.") from None
    mesh = Mesh(vertices, faces, origin)
    if ending in (".stl", ".ply", ".vtp"):
        _warn_of_rounding(mesh)
    return mesh


def _warn_of_rounding(mesh: Mesh) -> None:
    single = mesh.vertices.astype(np.float32)
    step = float(np.spacing(np.abs(single).max()))
    if (single == mesh.vertices).all() and step > _ROUNDED * np.ptp(mesh.bounds, axis=0).max():
        warn(
            f"{mesh.name} holds single-precision numbers, so its vertices are rounded to "
            f"{step:g}. Export it as OBJ or DXF to keep them exact."
        )


def _by_trimesh(data: bytes, ending: str, origin: str) -> tuple[Array, Array]:
    trimesh = optional("trimesh", "mesh", "Reading a mesh")
    if ending == ".obj" or _is_text(data):
        lines = decode(data, origin).split("\n")
        data = "\n".join(filter(None, map(_plain_line, lines))).encode() + b"\n"
        if ending == ".stl" and b"endsolid" not in data[-1000:].lower():
            raise ValueError("it is cut short")
    mesh = trimesh.load_mesh(io.BytesIO(data), ending[1:], process=False, skip_materials=True)
    if ending == ".ply" and len(mesh.faces) < _stated_faces(data):
        raise ValueError("it is cut short")
    if ending == ".stl" and not len(mesh.faces) and not _is_text(data):
        raise ValueError("its length does not fit its count of faces")
    return mesh.vertices, mesh.faces


def _is_text(data: bytes) -> bool:
    """Of STL and PLY. A binary STL may start with "solid" too."""
    head = data[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    stl = head.startswith(b"solid") and b"facet" in head and (len(data) - 84) % 50 != 0
    return stl or (head.startswith(b"solid") and b"vertex" in head) or b"format ascii" in head


def _plain_line(line: str) -> str:
    return " ".join(line.split())


def _stated_faces(data: bytes) -> int:
    return int(data.partition(b"element face")[2][:30].split()[0]) if b"element face" in data else 0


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


def _dxf(data: bytes, layer: str | None, origin: str) -> tuple[Array, Array]:
    ezdxf = optional("ezdxf", "mesh", "Reading DXF")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mesh.dxf")
        file.write_bytes(data)
        drawing = ezdxf.readfile(file)
    by_layer: dict[str, list[Any]] = {}
    for name, corners in _triangles(drawing.modelspace()):
        by_layer.setdefault(name, []).extend(corner.xyz for corner in corners)
    if layer is not None and layer not in by_layer:
        raise InputError(f"{origin} has no faces on a layer {layer!r}. {suggest(layer, by_layer)}")
    if layer is None and len(by_layer) > 1:
        fault = f"{origin}: the layers {listing(by_layer)} are read as one mesh. "
        warn(fault, advice("Choose with {layer}."))
    corners = [corner for name in ([layer] if layer else by_layer) for corner in by_layer[name]]
    return np.reshape(corners, (-1, 3)), np.arange(len(corners)).reshape(-1, 3)


def _triangles(entities: Iterable[Any]) -> Iterator[tuple[str, Any]]:
    """Each with its layer: of faces, polyface and polygon meshes, and those in blocks."""
    from ezdxf.math import Vec3
    from ezdxf.render import MeshBuilder

    for entity in entities:
        kind = entity.dxftype()
        if kind == "INSERT":
            for name, corners in _triangles(entity.virtual_entities()):
                yield (entity.dxf.layer if name == "0" else name), corners
            continue
        if kind == "3DFACE":
            builder = MeshBuilder()
            builder.add_face(list(dict.fromkeys(Vec3.list(entity.wcs_vertices()))))
        elif kind == "MESH":
            builder = MeshBuilder.from_mesh(entity)
        elif kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
            builder = MeshBuilder.from_polyface(entity)
        else:
            continue
        for corners in builder.tessellation(3):
            if len(corners) == 3:
                yield entity.dxf.layer, corners
