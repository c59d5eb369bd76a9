"""Print what feot reads from a mesh: its cells, measure, parts, fields and tags."""

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np

from feot.parallel import launcher_rank

if TYPE_CHECKING:
    from feot.io.domain import Domain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mesh", metavar="MESH", help="a mesh file, a mask image or grid:NXxNY")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from feot.io.meshes import read_domain
    from feot.io.output import to_json

    facts = describe(read_domain(args.mesh))
    if launcher_rank() == 0:
        print(to_json(facts) if args.json else as_text(facts))
    return 0


def describe(domain: "Domain") -> dict[str, Any]:
    from feot.io.geometry import components, measures

    given, sizes = domain.given, measures(domain)
    cell_types: dict[str, int] = {}
    for kind, vertices in given.blocks:
        cell_types[kind] = cell_types.get(kind, 0) + len(vertices)
    fields = {
        name: {
            "on": place,
            "components": values.size // len(values),
            "min": np.fmin.reduce(values, axis=None),  # NaN marks where a field is absent
            "max": np.fmax.reduce(values, axis=None),
        }
        for place, data in (("points", domain.point_data), ("cells", domain.cell_data))
        for name, values in data.items()
    }
    tags = {
        name: {"cells": len(set(given.parent[mask].tolist())), "measure": sizes[mask].sum()}
        for name, mask in domain.tags.items()
    }
    return {
        "cells": given.count,
        "cell_types": cell_types,
        "points": len(given.points),
        "dimension": domain.dimension,
        "coordinates": domain.points.shape[1],
        "bounds": domain.bounds,
        "measure": sizes.sum(),
        "components": components(domain).max() + 1,
        "solved_on": {domain.cell_type: len(domain.cells)},
        "fields": fields,
        "tags": tags,
    }


def as_text(facts: dict[str, Any]) -> str:
    from feot.io.geometry import format_point

    def counts(types: dict[str, int]) -> str:
        return ", ".join(f"{count} {kind}" for kind, count in types.items())

    kinds = counts(facts["cell_types"])
    if facts["solved_on"] != facts["cell_types"]:
        kinds += f"; solved on {counts(facts['solved_on'])}"
    embedded = facts["coordinates"] > facts["dimension"]
    fields = [
        f"{name!r} on {field['on']}, from {field['min']:.6g} to {field['max']:.6g}"
        + (f", {field['components']} components" if field["components"] > 1 else "")
        for name, field in facts["fields"].items()
    ]
    tags = [
        f"{name!r} on {tag['cells']} cells, of measure {tag['measure']:.6g}"
        for name, tag in facts["tags"].items()
    ]
    rows = {
        "cells": f"{facts['cells']} ({kinds})",
        "points": facts["points"],
        "dimension": f"{facts['dimension']}"
        + (f" (in {facts['coordinates']}D)" if embedded else ""),
        "bounds": " to ".join(map(format_point, facts["bounds"])),
        "measure": f"{facts['measure']:.10g}",
        "components": facts["components"],
        "fields": ("\n" + " " * 12).join(fields) or "none",
        "tags": ("\n" + " " * 12).join(tags) or "none",
    }
    return "\n".join(f"{label:12}{value}" for label, value in rows.items())
