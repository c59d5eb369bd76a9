"""A transport converges on other projects' mesh files, which are kept outside the repository."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import feot
from feot.io.geometry import centroids, components, measures
from feot.io.meshes import read_domain

FOLDER = Path(os.environ.get("FEOT_TEST_MESHES", "absent"))
LISTED = FOLDER / "expected.json"
NAMES = list(json.loads(LISTED.read_text())) if LISTED.exists() else []


@pytest.mark.skipif(not NAMES, reason="FEOT_TEST_MESHES names no folder with an expected.json")
@pytest.mark.parametrize("name", NAMES or [None])
def test_transport_converges(name):
    if (FOLDER / name).read_bytes().startswith(b"MFEM"):
        with pytest.raises(feot.InputError, match="MFEM"):
            read_domain(FOLDER / name)
        return
    domain = read_domain(FOLDER / name)
    x, volumes, part = centroids(domain).sum(axis=1), measures(domain), components(domain)
    ramp = 1 + 3 * (x - x.min()) / (np.ptp(x) or 1)
    means = np.bincount(part, ramp * volumes) / np.bincount(part, volumes)
    ends = {"ramp": ramp, "flat": means[part]}
    domain.cell_data.update(ends)
    path = feot.transport("field:ramp", "field:flat", domain, steps=8)
    assert path.converged and np.isfinite(path.distance)
    masses = path.densities @ np.bincount(domain.given.parent, volumes, domain.given.count)
    assert masses == pytest.approx(ramp @ volumes, rel=1e-9)
