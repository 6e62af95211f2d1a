"""Fingerprints lazy arrays by what their tasks do.

Dask's own names will not serve. Some differ in every process, and others stay the same when the
function or the file behind them has changed.
"""

from collections.abc import Callable, Mapping
from typing import Any

from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, Task, TaskRef
from dask.utils import SerializableLock

from xmg.compute.fingerprints import Tracer, Untraced, fingerprint

UNTRACEABLE = "any job, under this version of Dask"


def _graph_converter() -> Callable[[dict], dict] | None:
    """Dask's private helper that gives all tasks one form; None where it has gone."""
    try:
        from dask._task_spec import convert_legacy_graph
    except ImportError:
        return None
    return convert_legacy_graph


def netcdf_source(reader: Any) -> tuple[object, str | None]:
    """The file and the group that one of xarray's readers reads; None where it does not show."""
    store = getattr(reader, "datastore", None)
    file, *_ = getattr(getattr(store, "_manager", None), "_args", None) or [None]
    return file, getattr(store, "_group", None)


def trace(
    arrays: Mapping[str, Any], rest: object, source_of: Callable[[Any], Any]
) -> tuple[str, list[str]]:
    """One fingerprint for the arrays and `rest`, and in words whatever could not be traced.

    `source_of` gives a value to stand for an object that reads from storage; None for any other.
    """
    keys = {name: list(flatten(array.__dask_keys__())) for name, array in arrays.items()}
    wanted = [key for array_keys in keys.values() for key in array_keys]
    merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays.values()))
    tasks = dict(merged.cull(set(wanted))) if wanted else {}
    fingerprints: dict[Any, str] = {}

    def translate(value: Any) -> Any:
        if isinstance(value, Task):
            return "task", value.func, value.args, value.kwargs
        if isinstance(value, TaskRef | Alias):
            key = value.target if isinstance(value, Alias) else value.key
            return "result", fingerprints.get(key, key)  # a fused task has keys of its own
        if isinstance(value, DataNode):
            return "data", value.value
        if isinstance(value, SerializableLock):
            return "lock"
        return source_of(value)

    tracer = Tracer(translate)
    convert = _graph_converter()
    if convert is None:
        tracer.fingerprint(list(tasks.values()))  # which still shows `source_of` what the job reads
        return fingerprint(list(arrays), rest), [UNTRACEABLE]
    tasks = convert(tasks)
    for key in _in_order(wanted, tasks):
        task = tasks.get(key, Untraced("data that the cluster holds"))
        fingerprints[key] = tracer.fingerprint(task)
    results = {name: [fingerprints[key] for key in array_keys] for name, array_keys in keys.items()}
    return tracer.fingerprint(results, rest), tracer.untraced


def _in_order(wanted: list[Any], tasks: Mapping[Any, Any]) -> list[Any]:
    """The keys that are needed, each after those that it needs."""
    ordered = []
    entered = set()
    stack = [(key, False) for key in wanted]
    while stack:
        key, ready = stack.pop()
        if ready:
            ordered.append(key)
        elif key not in entered:
            entered.add(key)
            stack.append((key, True))
            stack.extend((other, False) for other in getattr(tasks.get(key), "dependencies", ()))
    return ordered
