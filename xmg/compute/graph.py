"""The one module that builds Dask graphs.

A job is a callable, immutable object. It stands in the graph once, under its fingerprint, and one
task a chunk calls it. It is such a task's only shared dependency, so the distributed scheduler
queues these tasks and does not run ahead of whatever consumes them.
"""

import functools
import itertools
import math
import operator
import pickle
import threading
import uuid
import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Generic, Protocol, TypeAlias, TypeGuard, TypeVar, cast

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.graph_manipulation import clone
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import DTypeLike
from xarray.core import indexing

from xmg.compute.fingerprints import Tracer, fingerprint
from xmg.core.checks import Array, check_count
from xmg.core.errors import InputError
from xmg.core.files import refusing_undecodable
from xmg.core.version import VERSION

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Region: TypeAlias = tuple[slice, ...]
Index: TypeAlias = tuple[int, ...]
# For each output: the shape that goes before the cells, and the type.
Outputs: TypeAlias = Mapping[str, tuple[tuple[int, ...], DTypeLike]]

LazyArray: TypeAlias = da.Array
AnyArray: TypeAlias = Array | da.Array

CHUNK_CELLS = 2**20
IN_MEMORY_CELLS = 2**24  # up to which one value a cell is worked out once and kept


def is_lazy(array: object) -> TypeGuard[LazyArray]:
    return dask.is_dask_collection(array)


def auto_chunks(shape: Sequence[int], per_cell: int = 1) -> tuple[int, ...]:
    """Compact chunks: enough of them to share out, each small enough for a modest worker.

    They do not depend on the machine, so a job can resume on another one.
    """
    budget = min(max(math.prod(shape) / 8, 2**14), CHUNK_CELLS / per_cell)
    sizes = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        side = max(budget ** (1 / (len(shape) - done)), 1)
        pieces = max(math.ceil(shape[axis] / side - 1e-9), 1)
        if done == len(shape) - 1 and pieces > 1:
            pieces += pieces % 2  # an odd number of chunks would leave a core idle at the end
        sizes[axis] = max(math.ceil(shape[axis] / pieces), 1)
        budget /= sizes[axis]
    return tuple(sizes)


def regular(sizes: Sequence[int], shape: Sequence[int]) -> Chunks:
    return da.core.normalize_chunks(tuple(sizes), tuple(shape))


def chunk_regions(chunks: Chunks) -> Iterator[tuple[Index, Region]]:
    edges = [list(itertools.accumulate(sizes, initial=0)) for sizes in chunks]
    for index in itertools.product(*(range(len(sizes)) for sizes in chunks)):
        yield index, tuple(slice(edge[i], edge[i + 1]) for edge, i in zip(edges, index))


def as_lazy(array: AnyArray, chunks: tuple | int) -> LazyArray:
    if is_lazy(array):
        return array.rechunk(chunks)
    array = np.asarray(array)
    return da.from_array(array, chunks, name=f"array-{fingerprint(array, chunks)}")


class _FileReader:
    """xarray's lazy array of a file, for Dask. A chunk that cannot be decoded is bad input."""

    def __init__(self, variable: xr.Variable, origin: str) -> None:
        self._data = variable._data
        self._array = indexing.ImplicitToExplicitIndexingAdapter(self._data, indexing.OuterIndexer)
        self._origin = origin
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim

    def __getitem__(self, key: Any) -> Array:
        with refusing_undecodable(self._origin):
            return np.asarray(self._array[key])

    def _identity(self) -> object:
        return self._array


def from_file(variable: xr.Variable, sizes: Sequence[int], name: str, origin: str) -> xr.Variable:
    """One that xarray has opened and not read, in chunks of these sizes."""
    empty = np.empty((0,) * variable.ndim, variable.dtype)
    lazy = da.from_array(_FileReader(variable, origin), tuple(sizes), name=name, meta=empty)
    return variable.copy(deep=False, data=lazy)


def blank_chunk(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """NaN, or 0 for integers. It is one value seen everywhere, so it takes no memory or time."""
    return np.broadcast_to(np.array(np.nan if np.dtype(dtype).kind == "f" else 0, dtype), shape)


def is_blank(chunk: Array, fill_value: object) -> bool:
    """Whether it is a `blank_chunk` of this value."""
    if not isinstance(chunk, np.ndarray) or chunk.size < 2 or chunk.dtype.kind not in "iuf":
        return False
    repeated = not any(stride for stride, size in zip(chunk.strides, chunk.shape) if size > 1)
    return repeated and np.array_equal(chunk.flat[0], np.asarray(fill_value), equal_nan=True)


def map_chunks(
    label: str,
    job: Callable[..., Mapping[str, Array]],
    chunks: Chunks,
    outputs: Outputs,
    *inputs: AnyArray,
) -> dict[str, LazyArray]:
    """Lazy arrays from one call of ``job(region, *input_chunks)`` a chunk.

    Inputs and outputs end with the dimensions of `chunks`; any before those are not split. An input
    that lacks the first of them is the same along those.
    """
    return map_slices(label, [job], chunks, outputs, *inputs)


def map_slices(
    label: str, jobs: Sequence[Callable[..., Mapping[str, Array]]], chunks: Chunks,
    outputs: Outputs, *inputs: AnyArray,
) -> dict[str, LazyArray]:  # fmt: skip
    """As `map_chunks`, with a job for each chunk of the first dimension, or one for all.

    So a worker is sent only what its own times need, however many there are.
    """
    return _outputs_of(*_chunk_tasks(label, jobs, chunks, inputs), chunks, outputs)


def _outputs_of(
    name: str, graph: HighLevelGraph, chunks: Chunks, outputs: Outputs
) -> dict[str, LazyArray]:
    """From tasks of this name that each give a mapping of arrays."""
    results = {}
    for output, (lead, dtype) in outputs.items():
        part = f"{output}-{fingerprint(name)}"
        picks = {}
        for index, _ in chunk_regions(chunks):
            picked = (part, *(0,) * len(lead), *index)
            picks[picked] = Task(picked, operator.getitem, TaskRef((name, *index)), output)
        with_picks = {**graph.layers, part: MaterializedLayer(picks)}
        layers = HighLevelGraph(with_picks, {**graph.dependencies, part: {name}})
        shape = tuple((size,) for size in lead) + chunks
        results[output] = da.Array(layers, part, shape, meta=np.empty((0,) * len(shape), dtype))
    return results


def _chunk_tasks(
    label: str, jobs: Sequence[Callable[..., object]], chunks: Chunks, inputs: Sequence[AnyArray]
) -> tuple[str, HighLevelGraph]:
    """The name of the tasks that call the jobs, one a chunk; and their graph."""
    arrays = [as_lazy(array, _ending(chunks, array.ndim, -1)) for array in inputs]
    tracer = Tracer()  # which takes the fingerprint of what they share only once
    job_keys = [f"{label}-job-{_name_of(job, tracer)}" for job in jobs]
    name = f"{label}-{fingerprint(*job_keys, chunks, [a.name for a in arrays])}"
    tasks: dict[Hashable, Task] = {}
    for index, region in chunk_regions(chunks):
        parts = [TaskRef((array.name, *_ending(index, array.ndim, 0))) for array in arrays]
        key, job_key = (name, *index), job_keys[index[0] if len(jobs) > 1 else 0]
        tasks[key] = Task(key, operator.call, TaskRef(job_key), region, *parts)
    return name, _layer(name, tasks, arrays, dict(zip(job_keys, jobs)))


def results_by_chunk(
    label: str, job: Callable[..., Any], chunks: Chunks, *inputs: AnyArray
) -> list[tuple[Region, Any]]:
    """Each chunk's region, and what the job gives for it. It is as `map_chunks`, but at once."""
    name, graph = _chunk_tasks(label, [job], chunks, inputs)
    indices, regions = zip(*chunk_regions(chunks))
    results = dask.compute(*(Delayed((name, *index), graph, layer=name) for index in indices))
    return list(zip(regions, results))


class Fold(Protocol):
    """Joins the results of chunks into rows, such as zones. Each call is for one part of those."""

    def merged(self, rows: slice, *results: Any) -> Any: ...

    def finished(self, rows: slice, merged: Any) -> Mapping[str, Array]: ...


_FAN_IN = 8


def folded(
    label: str, job: Callable[..., Any], chunks: Chunks, inputs: Sequence[AnyArray],
    fold: Fold, rows: tuple[int, ...], outputs: Outputs,
) -> dict[str, LazyArray]:  # fmt: skip
    """Lazy arrays that end with the rows, in parts of these sizes.

    The job is called as by `map_chunks`, and its results are merged a few at a time.
    """
    source, graph = _chunk_tasks(label, [job], chunks, inputs)
    fold_key = f"{label}-fold-{_name_of(fold)}"
    name = f"{label}-total-{fingerprint(source, fold_key, rows)}"
    tasks: dict[Hashable, Task] = {}
    for (part,), (own_rows,) in chunk_regions((rows,)):
        keys: list[Hashable] = [(source, *index) for index, _ in chunk_regions(chunks)]
        for level in itertools.count():
            groups = [keys[start : start + _FAN_IN] for start in range(0, len(keys), _FAN_IN)]
            keys = [(f"merge-{name}", part, level, number) for number in range(len(groups))]
            for key, group in zip(keys, groups):
                tasks[key] = Task(key, _merged, TaskRef(fold_key), own_rows, *map(TaskRef, group))
            if len(keys) == 1:
                break
        tasks[name, part] = Task(
            (name, part), _finished, TaskRef(fold_key), own_rows, TaskRef(keys[0])
        )
    node = MaterializedLayer({fold_key: DataNode(fold_key, fold)})
    layers = {**graph.layers, fold_key: node, name: MaterializedLayer(tasks)}
    dependencies = {**graph.dependencies, fold_key: set(), name: {source, fold_key}}
    return _outputs_of(name, HighLevelGraph(layers, dependencies), (rows,), outputs)


def _merged(fold: Fold, rows: slice, *results: Any) -> Any:
    return fold.merged(rows, *results)


def _finished(fold: Fold, rows: slice, merged: Any) -> Mapping[str, Array]:
    return fold.finished(rows, merged)


def _ending(items: tuple, count: int, filler: int) -> tuple:
    """The last `count` items, with fillers before them if there are too few."""
    padded = (filler,) * count + items
    return padded[len(padded) - count :]


def _name_of(job: object, tracer: Tracer | None = None) -> str:
    """Dask takes equal names for equal results, which other people's code does not promise."""
    tracer = tracer or Tracer()
    name = tracer.fingerprint(VERSION, job)
    return uuid.uuid4().hex if tracer.untraced else name


def _layer(
    name: str, tasks: dict[Hashable, Task], arrays: Sequence[LazyArray], jobs: Mapping[str, object]
) -> HighLevelGraph:
    """`jobs` are by their keys."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=arrays)
    first, *others = jobs
    layer = f"jobs-{name}" if others else first
    nodes = MaterializedLayer({key: DataNode(key, job) for key, job in jobs.items()})
    return HighLevelGraph(
        {**graph.layers, layer: nodes},
        {**graph.dependencies, layer: set(), name: graph.dependencies[name] | {layer}},
    )


class _OnCells:
    """Calls a job with the cells of a chunk flattened into one last dimension."""

    def __init__(self, job: Callable[..., Mapping[str, Array]]) -> None:
        self.job = job

    def _identity(self) -> object:
        return self.job

    def __call__(self, region: Region, *arrays: Array) -> dict[str, Array]:
        shape = tuple(part.stop - part.start for part in region)
        flat = [
            np.asarray(a).reshape(*a.shape[: a.ndim - len(shape)], math.prod(shape)) for a in arrays
        ]
        return {name: a.reshape(a.shape[:-1] + shape) for name, a in self.job(*flat).items()}


def map_cells(
    label: str,
    job: Callable[..., Mapping[str, Array]],
    inputs: Sequence[tuple[xr.DataArray, Sequence[Hashable]]],
    outputs: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any],
) -> xr.Dataset:
    """Apply a cell-by-cell job: lazily to Dask input, at once to NumPy input.

    Each input comes with the dimensions that the job needs whole. Each output is float64, and
    names the dimensions that go before the cells; `coords` labels those.
    """
    first, whole = inputs[0]
    dims = [dim for dim in first.dims if dim not in whole]
    for array, core in inputs:
        if set(array.dims) != {*dims, *core}:
            raise InputError(
                f"{array.name} has dimensions {array.dims}, which do not match those of "
                f"{first.name}, {first.dims}. Give both the same cells."
            )
    kept = {name: c.variable for name, c in first.coords.items() if set(c.dims) <= set(dims)}
    used = {dim: coords[dim] for lead in outputs.values() for dim in lead}
    if taken := [dim for dim in used if dim in dims]:
        raise InputError(f"The input already has a dimension {taken[0]!r}. Rename it first.")
    cells = math.prod(first.sizes[dim] for dim in dims)
    for dim, labels in used.items():
        check_count(len(labels), cells, "shares in within" if dim == "within" else f"{dim}s")
    arrays = [array.transpose(*core, *dims).data for array, core in inputs]
    lazy = [array for array in arrays if is_lazy(array)]
    if lazy:
        chunks = lazy[0].chunks[lazy[0].ndim - len(dims) :]
        shapes = {n: (tuple(len(coords[d]) for d in lead), float) for n, lead in outputs.items()}
        results = map_chunks(label, _OnCells(job), chunks, shapes, *arrays)
    else:
        results = _OnCells(job)(tuple(slice(0, first.sizes[dim]) for dim in dims), *arrays)
        results = {name: np.require(array, requirements="W") for name, array in results.items()}
    variables = {name: ((*lead, *dims), results[name]) for name, lead in outputs.items()}
    return xr.Dataset(variables, {**kept, **used})


class Gatherer(Protocol):
    """Makes each chunk of a result from some tiles of an array, one tile at a time."""

    def needs(self, region: Region, tiles: Chunks) -> Iterator[Index]: ...

    def pick(self, region: Region, window: Region, tile: Array) -> Any: ...

    def join(self, region: Region, *parts: Any) -> Array: ...


def gathered(label: str, job: Gatherer, chunks: Chunks, array: LazyArray) -> LazyArray:
    """A lazy array of floats. No task holds more than one of the tiles."""
    job_key = f"{label}-job-{_name_of(job)}"
    name = f"{label}-{fingerprint(job_key, chunks, array.name)}"
    windows = dict(chunk_regions(array.chunks))
    tasks: dict[Hashable, Task] = {}
    for index, region in chunk_regions(chunks):
        parts = []
        for tile in job.needs(region, array.chunks):
            key = (f"pick-{name}", *index, *tile)
            source = TaskRef((array.name, *tile))
            tasks[key] = Task(key, _pick, TaskRef(job_key), region, windows[tile], source)
            parts.append(TaskRef(key))
        tasks[name, *index] = Task((name, *index), _join, TaskRef(job_key), region, *parts)
    graph = _layer(name, tasks, [array], {job_key: job})
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))


def _pick(job: Gatherer, region: Region, window: Region, tile: Array) -> Any:
    return job.pick(region, window, tile)


def _join(job: Gatherer, region: Region, *parts: Any) -> Array:
    return job.join(region, *parts)


def summed(
    job: Callable[..., Array], shape: tuple[int, ...], values: AnyArray, *fields: AnyArray
) -> AnyArray:
    """The sum over chunks of ``job(values, *fields)``: lazy, if any of them is.

    The fields have the last dimensions of the values, perhaps with a length of 1. In the job's
    result `shape` takes the place of those.
    """
    lazy = [array for array in (values, *fields) if is_lazy(array)]
    if not lazy:
        return job(values, *fields)
    lead = values.ndim - fields[0].ndim
    if not is_lazy(values):
        values = as_lazy(values, (-1,) * lead + auto_chunks(values.shape[lead:]))
    chunks = cast(LazyArray, values).chunks
    inputs = [
        as_lazy(array, tuple(c if n > 1 else 1 for c, n in zip(chunks[lead:], array.shape)))
        for array in fields
    ]
    cell_axes = tuple(range(lead, values.ndim))
    partial_sums = da.map_blocks(
        functools.partial(_partial_sum, job, cell_axes), values, *inputs,
        chunks=(*chunks[:lead], *(1,) * len(cell_axes), *shape),
        new_axis=list(range(values.ndim, values.ndim + len(shape))),
        meta=np.empty((0,) * (values.ndim + len(shape))),
    )  # fmt: skip
    return partial_sums.sum(cell_axes)


def _partial_sum(job: Callable[..., Array], cell_axes: tuple[int, ...], *chunks: Array) -> Array:
    return np.expand_dims(job(*chunks), cell_axes)


def computed(*arrays: AnyArray) -> tuple[Array, ...]:
    """In one pass over the inputs that they share."""
    return dask.compute(*arrays)


def surveyed(
    array: LazyArray, summarise: Callable[[Array], Array], conclude: Callable[[Array], object]
) -> LazyArray:
    """A lazy conclusion about a whole array, as the one element of an array with no dimensions.

    `summarise` shortens each chunk to a few values, and `conclude` takes all of those.
    """
    if array.size > IN_MEMORY_CELLS:
        array = clone(array, seed=0)  # read again when it is used, rather than held until then
    name = f"survey-{fingerprint(array.name, summarise, conclude)}"
    tasks: dict[Hashable, Task] = {}
    for index, _ in chunk_regions(array.chunks):
        key = (f"part-{name}", *index)
        tasks[key] = Task(key, summarise, TaskRef((array.name, *index)))
    tasks[(name,)] = Task((name,), _concluded, conclude, *map(TaskRef, tasks))
    layers = HighLevelGraph.from_collections(name, tasks, dependencies=[array])
    return da.Array(layers, name, (), meta=np.empty((), object))


def _concluded(conclude: Callable[[Array], object], *summaries: Array) -> Array:
    holder = np.empty((), object)
    holder[()] = conclude(np.concatenate(summaries))
    return holder


def read_codes(array: LazyArray) -> tuple[AnyArray, Array]:
    """The same array, and its distinct values. A lazy one is read now and never again.

    Its chunks are then held compressed, in which codes take next to no room.
    """
    if not is_lazy(array):
        return array, np.unique(array)
    squeeze = dask.delayed(_squeezed, pure=True)
    squeezed = dask.compute(*map(squeeze, array.to_delayed().ravel()))
    name = f"codes-{fingerprint(array.name)}"
    tasks = {
        (name, *index): Task((name, *index), _restored, packed)
        for (index, _), (packed, _) in zip(chunk_regions(array.chunks), squeezed)
    }
    codes = np.unique(np.concatenate([codes for _, codes in squeezed]))
    return da.Array(tasks, name, array.chunks, array.dtype), codes


def _squeezed(chunk: Array) -> tuple[bytes, Array]:
    return zlib.compress(pickle.dumps(chunk), 3), np.unique(chunk)


def _restored(packed: bytes) -> Array:
    return pickle.loads(zlib.decompress(packed))


def run_chunks(
    label: str,
    job: Callable[..., None],
    work: Mapping[str, Mapping[str, Index]],
    arrays: Mapping[str, LazyArray],
) -> None:
    """Call ``job(name, indices, *chunks)`` for each piece of work: a chunk's index by array."""
    # A name of its own: a scheduler must not take these writes for ones that it has done before.
    name = f"{label}-{uuid.uuid4().hex}"
    tasks: dict[Hashable, Task] = {}
    for number, (chunk_name, indices) in enumerate(work.items()):
        parts = [TaskRef((arrays[array].name, *index)) for array, index in indices.items()]
        tasks[name, number] = Task(
            (name, number), operator.call, TaskRef(f"job-{name}"), chunk_name, indices, *parts
        )
    end = f"finish-{name}"
    tasks[end] = Task(end, _nothing, *map(TaskRef, tasks))
    layers = _layer(name, tasks, list(arrays.values()), {f"job-{name}": job})
    Delayed(end, layers, layer=name).compute()


def placeholder(shape: Sequence[int], dtype: DTypeLike) -> LazyArray:
    """A lazy array that is never computed."""
    name, whole = f"placeholder-{uuid.uuid4().hex}", tuple((size,) for size in shape)
    key = (name, *(0,) * len(shape))
    task = Task(key, np.empty, tuple(shape), dtype)
    return da.Array({key: task}, name, whole, meta=np.empty((0,) * len(shape), dtype))


def _nothing(*_: object) -> None:
    return None


T = TypeVar("T")


class Once(Generic[T]):
    """``build(*arguments)``, evaluated by the first thread that asks for it."""

    def __init__(self, build: Callable[..., T], *arguments: object) -> None:
        self._build = build
        self._arguments = arguments
        self._lock = threading.Lock()
        self._values: list[T] = []

    def __call__(self) -> T:
        with self._lock:
            if not self._values:
                self._values.append(self._build(*self._arguments))
        return self._values[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, (self._build, *self._arguments)

    def _identity(self) -> tuple[Any, ...]:
        return self._build.__qualname__, self._arguments


def comes_from(array: LazyArray, label: str) -> bool:
    """Whether it holds what jobs of this label gave, at most selected or rearranged."""
    kinds = {label, "getitem", "broadcast_to", "transpose", "rechunk"}
    return all(name.partition("-")[0] in kinds for name in array.dask.layers)


def layer_names(array: AnyArray) -> list[str]:
    """Of the steps that it is made in, each of which starts with its label; none unless lazy."""
    return list(map(str, array.dask.layers)) if is_lazy(array) else []


def repeated(array: AnyArray, chunks: Chunks) -> LazyArray:
    """In these chunks, and the same all along their second dimension, which it lacks."""
    inserted = as_lazy(array, (chunks[0], *chunks[2:]))[:, None]
    return da.broadcast_to(inserted, tuple(map(sum, chunks)), chunks)


def if_at_hand(array: AnyArray) -> Array | None:
    """Its values, if they are in memory or only repeat some that are; otherwise None."""
    if not is_lazy(array):
        return array
    if not comes_from(array, "array") or array.size > IN_MEMORY_CELLS:
        return None
    return array.compute(scheduler="synchronous")
