"""What a job is to write, and by what it is known again."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xmg.compute.tracing import UNTRACEABLE, trace
from xmg.core.errors import listing
from xmg.core.version import FORMAT, VERSION
from xmg.io.store.contents import ATTACHED, FINGERPRINT, ROOT
from xmg.io.store.layout import Layout, group_document
from xmg.io.store.paths import StorePath
from xmg.io.store.sources import Sources


@dataclass(frozen=True)
class Job:
    layout: Layout
    carried: Mapping[str, Any]  # stored beside the arrays
    fingerprint: str
    untraced: str  # in words, what may have changed though the fingerprint has not; "" for nothing
    sources: Sources
    root: bytes
    files: dict[str, bytes]  # all but the root and the chunks

    @classmethod
    def of(
        cls,
        layout: Layout,
        carried: Mapping[str, Any],
        notes: Mapping[str, Any] | None = None,
        *,
        vouch: str | None = None,
        known: Mapping[StorePath, str] | None = None,
    ) -> "Job":
        """`notes` are stored too, but are no part of the job.

        `known` has the fingerprints of input stores that the caller has just written or checked.
        """
        sources = Sources(known or {})
        rest = VERSION, layout.outline(), json.dumps(carried), vouch
        fingerprint, untraced = trace(layout.arrays, rest, sources.identify)
        attrs = {"xmg_format": FORMAT, "xmg_version": VERSION, FINGERPRINT: fingerprint}
        files = layout.metadata(attrs)
        root = files.pop(ROOT)
        if carried or notes:
            files[ATTACHED] = attached_document(carried, notes)
        vouched = vouch is not None and UNTRACEABLE not in untraced  # a label is not for all of it
        uncertain = listing(untraced, 3) if untraced and not vouched else ""
        return cls(layout, carried, fingerprint, uncertain, sources, root, files)


def attached_document(carried: Mapping[str, Any], notes: Mapping[str, Any] | None) -> bytes:
    return group_document({"format": FORMAT, **carried, **(notes or {})})
