"""The faces and the outlines of a DXF drawing, by layer and with its blocks in place."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, optional, suggest, warn
from xmg.io.meshes.faces import triangulated

MOST = 10**7  # triangles or points, once every block is in place

_SOLIDS = ("3DSOLID", "BODY", "REGION")
_CURVES = ("LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_SMOOTHED = 8  # the flag of a vertex that was fitted, and not drawn
_SAG = 1e-5  # of a curve's size: how far its segments may lie from it


class NoFaces(InputError):
    """A drawing has no faces on the layers that were asked for. It may have outlines."""


class _Piece(NamedTuple):
    """What an entity, or all those of a layer, draw."""

    corners: Array  # (triangle, corner, 3), or (point, 1, 3)
    unread: frozenset[str] = frozenset()  # the kinds of entity that could not be read


def triangles_in(data: bytes, layer: str | None, origin: str) -> Array:
    """As (triangle, corner, 3), of one layer or of all."""
    layers = _Drawing(data, origin, _faces_of, 3).layers(layer)
    if layer is not None and not layers.chosen:
        hint = suggest(layer, layers.names) if layers.names else "It has none on any."
        raise NoFaces(f"{origin} has no faces on a layer {layer!r}. {hint}")
    if not layers.chosen:
        raise NoFaces(f"{origin} has no faces. Export the triangles, not strings or points.")
    whole = _joined(layers.chosen.values())
    if whole.unread:
        fault = f"{origin} holds {listing(sorted(whole.unread))}, which xmg cannot read"
        remedy = "Convert that to a mesh where it was made, and export it again."
        if not len(whole.corners):
            raise InputError(f"{fault}. {remedy}")
        warn(f"{fault}, so the mesh lacks that part. {remedy}")
    if len(layers.chosen) > 1:
        fault = f"{origin}: the layers {listing(layers.chosen)} are read as one mesh. "
        warn(fault, advice("Choose with {layer}."))
    return whole.corners


def lines_in(data: bytes, layer: str | None, origin: str) -> dict[str, list[Array]]:
    """Its lines and curves, each as (point, 2) in plan, by layer."""
    layers = _Drawing(data, origin, _line_of, 1).layers(layer)
    if layer is not None and not layers.chosen:
        names = {*layers.names, *_Drawing(data, origin, _faces_of, 3).layers(None).names}
        raise InputError(
            f"{origin} has no faces or outlines on a layer {layer!r}. "
            + suggest(layer, sorted(names))
        )
    return {name: _lines(piece.corners[:, 0, :2]) for name, piece in layers.chosen.items()}


def _lines(points: Array) -> list[Array]:
    """Rounded, so that an arc meets the line that follows it."""
    starts = np.flatnonzero(np.isnan(points[:-1, 0])) + 1
    return [line[:-1] for line in np.split(points.round(7), starts)]


class _Layers(NamedTuple):
    chosen: dict[str, _Piece]
    names: list[str]  # of all that hold something


class _Drawing:
    """Reads each block once, however often it is inserted."""

    def __init__(
        self, data: bytes, origin: str, piece_of: Callable[[Any], _Piece | None], corners: int
    ) -> None:
        ezdxf = optional("ezdxf", "mesh", "Reading DXF")
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "drawing.dxf")
            file.write_bytes(data)
            self._document = ezdxf.readfile(file)
        self._origin = origin
        self._piece_of = piece_of
        self._nothing = np.empty((0, corners, 3))
        self._blocks: dict[str, dict[str, _Piece] | None] = {}
        self._spellings: dict[str, str] = {}
        self._placed = 0

    def layers(self, wanted: str | None) -> _Layers:
        """The case of a layer's letters means nothing in DXF."""
        pieces = self._by_layer(self._document.modelspace())
        keys = [key for key in pieces if wanted is None or key == wanted.casefold()]
        chosen = {self._spellings[key]: pieces[key] for key in keys}
        return _Layers(chosen, [self._spellings[key] for key in pieces])

    def _by_layer(self, entities: Iterable[Any]) -> dict[str, _Piece]:
        pieces = defaultdict(list)
        for entity in entities:
            if entity.dxftype() != "INSERT":
                if (piece := self._piece_of(entity)) is not None:
                    pieces[self._layer_of(entity)].append(piece)
                continue
            for key, piece in self._block(entity.dxf.name).items():
                layer = self._layer_of(entity) if key == "0" else key
                pieces[layer].append(piece._replace(corners=self._inserted(piece.corners, entity)))
        return {key: _joined(of_layer) for key, of_layer in pieces.items()}

    def _layer_of(self, entity: Any) -> str:
        name = entity.dxf.layer
        self._spellings.setdefault(name.casefold(), name)
        return name.casefold()

    def _block(self, name: str) -> dict[str, _Piece]:
        key = name.casefold()
        if key not in self._blocks:
            self._blocks[key] = None
            block = self._document.blocks[name]
            if block.block.is_xref:
                self._blocks[key] = {"0": _Piece(self._nothing, frozenset([f"a link to {name}"]))}
            else:
                self._blocks[key] = self._by_layer(block)
        if (pieces := self._blocks[key]) is None:
            raise ValueError(f"the block {name} holds itself")
        return pieces

    def _inserted(self, corners: Array, insert: Any) -> Array:
        """At each place of its rows and columns."""
        if not len(corners):
            return corners
        settings = insert.dxf
        columns = max(settings.column_count, 1) if settings.column_spacing else 1
        rows = max(settings.row_count, 1) if settings.row_spacing else 1
        self._placed += columns * rows * len(corners)
        if self._placed > MOST:
            raise InputError(
                f"{self._origin}: its blocks make over {MOST:,} faces or points, which is the "
                "limit. Simplify it."
            )
        matrix = np.array(list(insert.matrix44().rows()))
        placed = corners @ matrix[:3, :3] + matrix[3, :3]
        column, row = np.indices((columns, rows)).reshape(2, -1)
        offsets = column * settings.column_spacing + 1j * row * settings.row_spacing
        offsets = offsets * np.exp(1j * np.radians(settings.rotation))
        plane = insert.ocs()
        shifts = np.outer(offsets.real, plane.ux.xyz) + np.outer(offsets.imag, plane.uy.xyz)
        return (placed + shifts[:, None, None]).reshape(-1, *corners.shape[1:])


def _joined(pieces: Iterable[_Piece]) -> _Piece:
    corners, unread = zip(*pieces)
    return _Piece(np.concatenate(corners), frozenset().union(*unread))


def _points(locations: Iterable[Any]) -> Array:
    return np.array([tuple(location) for location in locations], float).reshape(-1, 3)


def _faces_of(entity: Any) -> _Piece | None:
    kind = entity.dxftype()
    if kind == "3DFACE":
        vertices = _points(dict.fromkeys(entity.wcs_vertices()))
        if len(vertices) == 3:  # nearly all are, and there may be millions
            return _Piece(vertices[None])
        return _meshed(vertices, [range(len(vertices))])
    if kind == "MESH":
        return _meshed(_points(entity.vertices), entity.faces)
    if kind == "POLYLINE" and entity.is_poly_face_mesh:
        corners, faces = entity.indexed_faces()
        return _meshed(_points(v.dxf.location for v in corners), [face.indices for face in faces])
    if kind == "POLYLINE" and entity.is_polygon_mesh:
        return _polygon_mesh(entity)
    if kind in _SOLIDS or kind.endswith("SURFACE"):
        return _solid(entity) or _Piece(np.empty((0, 3, 3)), frozenset([f"a {kind}"]))
    return None


def _meshed(vertices: Array, faces: Iterable[Iterable[int]]) -> _Piece:
    """A triangle is often written with one corner twice."""
    distinct = [list(dict.fromkeys(face)) for face in faces]
    return _Piece(vertices[triangulated(vertices, [face for face in distinct if len(face) > 2])])


def _polygon_mesh(entity: Any) -> _Piece:
    """A net of M by N vertices, which may close on itself along either."""
    vertices = _points(v.dxf.location for v in entity.vertices if not v.dxf.flags & _SMOOTHED)
    net = np.arange(len(vertices)).reshape(entity.dxf.m_count, entity.dxf.n_count)
    net = np.pad(net, [(0, int(entity.is_m_closed)), (0, int(entity.is_n_closed))], "wrap")
    quads = np.stack([net[:-1, :-1], net[:-1, 1:], net[1:, 1:], net[1:, :-1]], axis=2)
    return _meshed(vertices, quads.reshape(-1, 4).tolist())


def _solid(entity: Any) -> _Piece | None:
    """None unless all its faces are flat and have no holes: ezdxf passes over the others."""
    from ezdxf.acis import api

    try:
        bodies = api.load_dxf(entity)
        shells = [shell for body in bodies for lump in body.lumps() for shell in lump.shells()]
        loops = [len(face.loops()) for shell in shells for face in shell.faces()]
        meshes = [mesh for body in bodies for mesh in api.mesh_from_body(body)]
    except (api.AcisException, ValueError, LookupError, AttributeError, TypeError):
        return None
    if set(loops) != {1} or sum(len(mesh.faces) for mesh in meshes) != len(loops):
        return None
    return _joined(_meshed(_points(mesh.vertices), mesh.faces) for mesh in meshes)


def _line_of(entity: Any) -> _Piece | None:
    """Its points, and then one of NaN to part it from the next line."""
    from ezdxf.path import make_path

    kind = entity.dxftype()
    is_mesh = kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
    if kind not in _CURVES or is_mesh:
        return None
    path = make_path(entity, segments=16)
    if not len(path):
        return None
    size = np.ptp(_points(path.control_vertices()), axis=0).max()
    points = _points(path.flattening(_SAG * size or 1.0))
    return _Piece(np.vstack([points, np.full(3, np.nan)])[:, None])
