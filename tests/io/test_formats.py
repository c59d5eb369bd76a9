import base64
import json
import os
import struct
import subprocess
import sys
import zlib
from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import pytest

from feot.errors import InputError
from feot.io.geometry import centroids, components, measures, pad
from feot.io.meshes import read_domain

pytestmark = pytest.mark.filterwarnings("error:::feot")
# name: meshio's format and options, and whether it carries cell data
WRITERS = {
    "text22.msh": ("gmsh22", {"binary": False}, False),
    "binary22.msh": ("gmsh22", {"binary": True}, True),
    "text41.msh": ("gmsh", {"binary": False}, False),
    "binary41.msh": ("gmsh", {"binary": True}, True),
    "text.vtu": ("vtu", {"binary": False}, True),
    "plain.vtu": ("vtu", {"compression": None}, True),
    "zlib.vtu": ("vtu", {"compression": "zlib", "header_type": "UInt64"}, True),
    "lzma.vtu": ("vtu", {"compression": "lzma"}, True),
    "text42.vtk": ("vtk42", {"binary": False}, True),
    "binary42.vtk": ("vtk42", {"binary": True}, True),
    "text51.vtk": ("vtk", {"binary": False}, True),
    "binary51.vtk": ("vtk", {"binary": True}, True),
    "a.mesh": ("medit", {}, False),
    "a.meshb": ("medit", {}, False),
    "a.inp": ("abaqus", {}, False),
    "a.xml": ("dolfin-xml", {}, False),
    "a.obj": ("obj", {}, False),
    "a.off": ("off", {}, False),
    "text.ply": ("ply", {"binary": False}, False),
    "binary.ply": ("ply", {"binary": True}, False),
    "text.stl": ("stl", {"binary": False}, False),
    "binary.stl": ("stl", {"binary": True}, False),
}


def write(folder, name, domain):
    kind, options, with_data = WRITERS[name]
    data = {"x": [centroids(domain)[:, 0]]} if with_data else {}
    cells = [(domain.cell_type, domain.cells.astype(np.int32))]
    meshio.write(folder / name, meshio.Mesh(pad(domain.points), cells, {}, data), kind, **options)
    return folder / name


@pytest.mark.parametrize("name", WRITERS)
def test_what_meshio_writes(tmp_path, triangles, name):
    domain = read_domain(write(tmp_path, name, triangles).rename(tmp_path / name.upper()))
    np.testing.assert_allclose(centroids(domain), centroids(triangles), atol=1e-7)
    assert len(domain.points) == len(triangles.points)
    if WRITERS[name][2]:
        np.testing.assert_allclose(domain.cell_data["x"], centroids(domain)[:, 0])


@pytest.mark.parametrize("name", WRITERS)
def test_damage_is_refused(tmp_path, typed, triangles, name):
    data = write(tmp_path, name, triangles).read_bytes()
    for length in np.linspace(0, len(data) - 1, 25).astype(int):
        # A cut may fall where the rest is optional. Only OBJ and Abaqus do not count their cells.
        with suppress(InputError):
            domain = read_domain(typed(name, data[:length]))
            assert name in ("a.obj", "a.inp") or len(domain.cells) == len(triangles.cells)
    random = np.random.default_rng(1)
    for _ in range(10):
        damaged = bytearray(data)
        for place in random.integers(len(data), size=2):
            damaged[place] = random.choice(list(b"\0\xff\x7f019-e \n"))
        with suppress(InputError):
            assert measures(read_domain(typed(name, bytes(damaged)))).min() > 0


@pytest.mark.parametrize("name", ["a.obj", "a.inp"])
def test_a_cut_among_uncounted_cells_is_noticed(tmp_path, typed, triangles, name):
    lines = write(tmp_path, name, triangles).read_text().splitlines()
    with pytest.raises(InputError, match="truncated"):
        read_domain(typed(name, "\n".join(lines[:-60])))


def test_mislabelled_files_are_refused(tmp_path, typed, triangles):
    files = {Path(name).suffix: write(tmp_path, name, triangles).read_bytes() for name in WRITERS}
    for suffix in [*files, ".xdmf", ".png", ".xyz"]:
        for data in [data for other, data in files.items() if other != suffix] + [b"", b"\n"]:
            with pytest.raises(InputError):
                read_domain(typed("wrong" + suffix, data))
    with pytest.raises(InputError, match="suffix says VTU, but it holds Gmsh"):
        read_domain(typed("wrong.vtu", files[".msh"]))
    with pytest.raises(InputError, match="MFEM"):
        read_domain(typed("a.mesh", "MFEM mesh v1.0\n"))
    with pytest.raises(InputError, match="no such file"):
        read_domain(tmp_path / "absent.msh")
    with pytest.raises(InputError, match="directory"):
        read_domain(tmp_path)


# Each holds the quadrilateral [0, 1] x [0, 1], then the triangle (1, 0), (2, 0), (1, 1).
POINTS = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n2 0 0\n"
TEXTS = {
    "a.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n1 7 "wall"\n2 7 "tip"\n'
    '2 8 "all of it"\n$EndPhysicalNames\n$Nodes\n5\n10 0 0 0\n20 1 0 0\n30 1 1 0\n40 0 1 0\n'
    "5 2 0 0\n$EndNodes\n$Elements\n4\n1 1 2 7 1 10 20\n2 3 2 8 1 10 20 30 40\n"
    "3 2 2 7 2 20 5 30\n4 2 2 8 2 20 5 30\n$EndElements\n"
    '$ElementData\n1\n"f"\n1\n0\n3\n0\n1\n2\n4 6.5\n2 3\n$EndElementData\n',
    "b.msh": '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 7 "tip"\n'
    "$EndPhysicalNames\n$Entities\n0 0 2 0\n1 0 0 0 1 1 0 0 0\n2 1 0 0 2 1 0 2 9 7 0\n"
    f"$EndEntities\n$Nodes\n1 5 1 5\n2 1 0 5\n1\n2\n3\n4\n5\n{POINTS}$EndNodes\n"
    "$Elements\n2 2 1 2\n2 1 3 1\n1 1 2 3 4\n2 2 2 1\n2 2 5 3\n$EndElements\n",
    "a.obj": "# made up\nv 0 0 0\nv 1 0 0 1\nv 1 1 0\nv 0 1 0\nvn 0 0 1\n"
    "f 1//1 2//1 \\\n3//1 4//1\ng tip\nv\t2 0 0 # last\nf 2/1 -1/1 3/1\nl 1 2\n",
    "a.off": f"COFF # colours\n\n5 2 0\n{POINTS}4 0 1 2 3 0.5 0.5 0.5\n3 1 4 2 # tip\n",
    "a.ply": "ply\nformat ascii 1.0\nelement vertex 5\nproperty float x\nproperty float y\n"
    "property float z\nelement face 2\nproperty list uchar int vertex_index\nproperty float f\n"
    f"end_header\n{POINTS}4 0 1 2 3 3\n3 1 4 2 6.5\n",
    "a.vtk": f"# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 5 float\n{POINTS}"
    "METADATA\nINFORMATION 0\n\nPOLYGONS 2 9\n4 0 1 2 3\n3 1 4 2\nLINES 1 4\n3 0 1 4\n"
    "CELL_DATA 3\nSCALARS f double\nLOOKUP_TABLE default\nnan 3 6.5\n",
    "a.mesh": "MeshVersionFormatted 1\nDimension 2 # plane\nVertices 5\n0 0 0\n1 0 0\n1 1 0\n"
    "0 1 0\n2 0 0\nRequiredEdges\n0\nQuadrilaterals\n1\n1 2 3 4 1\nTriangles 1 2 5 3 7\nEnd\n",
    "a.inp": "*Heading\n*Part, name=A\n*Node\n1, 0., 0.\n2, 1., 0.\n** note\n3, 1., 1.\n4, 0., 1.\n"
    "*Element, type=CPE4R\n1, 1, 2,\n3, 4\n*End Part\n*Part, name=B\n*Node\n1, 0, 0\n2, 0, -1\n"
    "3, 1, 0\n*Element, type=DC2D3\n1, 1, 2, 3\n*End Part\n*Assembly, name=all\n"
    "*Instance, name=A-1, part=A\n*End Instance\n*Instance, name=B-1, part=B\n1, 0, 0\n"
    "1, 0, 0, 1, 0, 1, 90\n*End Instance\n*Elset, elset=tip, instance=B-1, generate\n1, 1, 1\n"
    "*End Assembly\n*Node Output\nU\n",
    "a.xdmf": '<Xdmf Version="3.0"><Domain><Grid><Topology TopologyType="Mixed">'
    '<DataItem DataType="Int" Dimensions="9">5 0 1 2 3 4 1 4 2</DataItem></Topology>'
    f'<Geometry><DataItem Dimensions="5 3">{POINTS}</DataItem></Geometry></Grid>'
    '<Grid><Topology TopologyType="Triangle"><DataItem DataType="Int" Dimensions="1 3">4 2 1'
    '</DataItem></Topology><Attribute Name="cell_tags" Center="Cell">'
    '<DataItem Dimensions="1">7</DataItem></Attribute></Grid></Domain></Xdmf>',
}
TIPS = {
    "a.msh": "tip",
    "b.msh": "tip",
    "a.obj": "tip",
    "a.inp": "tip",
    "a.mesh": "7",
    "a.xdmf": "7",
}


def check_quad_and_triangle(domain):
    assert [(kind, len(cells)) for kind, cells in domain.given.blocks] == [
        ("quad", 1),
        ("triangle", 1),
    ]
    np.testing.assert_allclose(np.bincount(domain.given.parent, measures(domain)), [1, 0.5])
    assert components(domain).max() == 0


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "encoding, ending", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_files_as_other_programs_write_them(typed, name, encoding, ending):
    domain = read_domain(typed(name, TEXTS[name].replace("\n", ending).encode(encoding)))
    check_quad_and_triangle(domain)
    if name in TIPS:
        assert domain.tags[TIPS[name]].tolist() == [False, False, True]
    if name in ("a.msh", "a.ply", "a.vtk"):
        assert domain.cell_data["f"].tolist() == [3, 3, 6.5]


def test_gmsh_groups(typed):
    tags = read_domain(typed("a.msh", TEXTS["a.msh"])).tags
    assert set(tags) == {"tip", "7", "all of it", "8"} and tags["all of it"].all()


def test_binary_gmsh_with_a_header_for_each_element(typed):
    points = np.array(POINTS.split(), float).reshape(-1, 3)
    nodes = b"".join(struct.pack("=i3d", k + 1, *point) for k, point in enumerate(points))
    rows = [1, 1, 1, 1, 7, 1, 2, 1, 1, 1, 2, 7, 2, 5, 3, 1, 1, 9, 8, 1, 2, 3, 4]
    elements = struct.pack("=31i", *rows, 2, 1, 1, 4, 7, 2, 5, 3)
    data = b"$MeshFormat\n2.2 1 8\n%s\n$EndMeshFormat\n" % struct.pack("=i", 1)
    data += b"$Nodes\n5\n%s\n$EndNodes\n$Elements\n4\n%s\n$EndElements\n" % (nodes, elements)
    data += b'$ElementData\n1\n"f"\n0\n3\n0\n1\n2\n' + struct.pack("=idid", 4, 6.5, 9, 3)
    domain = read_domain(typed("a.msh", data + b"\n$EndElementData\n"))
    check_quad_and_triangle(domain)
    assert domain.cell_data["f"].tolist() == [3, 3, 6.5]
    assert domain.tags["7"].tolist() == [False, False, True]


def test_abaqus_include(typed):
    typed("nodes.txt", "1, 0, 0\n2, 2, 0\n3, 0, 1\n")
    typed("cells.inp", "*ELEMENT, TYPE=CPS3, ELSET=plate\n1, 1, 2, 3")
    domain = read_domain(typed("a.inp", "*NODE, INPUT=nodes.txt\n*INCLUDE, INPUT=cells.inp\n"))
    assert measures(domain).tolist() == [1] and list(domain.tags) == ["plate"]


def test_big_endian_ply_with_mixed_faces(typed):
    header = TEXTS["a.ply"].split("end_header")[0].replace("ascii", "binary_big_endian")
    body = np.array(POINTS.split(), ">f4").tobytes()
    body += struct.pack(">B4if", 4, 0, 1, 2, 3, 3) + struct.pack(">B3if", 3, 1, 4, 2, 6.5)
    domain = read_domain(typed("a.ply", f"{header}end_header\n".encode() + body))
    check_quad_and_triangle(domain)
    assert domain.cell_data["f"].tolist() == [3, 3, 6.5]


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_vtu_in_pieces_with_appended_data(typed, encoding):
    appended = b""

    def array(name, values, width=1):
        nonlocal appended
        data, offset = np.array(values, "<f8").tobytes(), len(appended)
        parts = [struct.pack("<I", len(data)), data]
        appended += b"".join(parts if encoding == "raw" else map(base64.b64encode, parts))
        return (
            f'<DataArray type="Float64" Name="{name}" NumberOfComponents="{width}" '
            f'format="appended" offset=" {offset} "/>'
        )

    def piece(points, code, value):
        return (
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="1">'
            f"<Points>{array('', pad(np.array(points)), 3)}</Points><Cells>"
            f"{array('connectivity', range(len(points)))}{array('offsets', [len(points)])}"
            f"{array('types', [code])}</Cells><CellData>{array('f', [value])}</CellData>"
            f"<CellData>{array('g', [1])}</CellData></Piece>"
        )

    pieces = piece([[0, 0], [1, 0], [0, 1], [1, 1]], 8, 3) + piece(
        [[1, 0], [2, 0], [1, 1]], 69, 6.5
    )
    head = (
        f'<VTKFile type="UnstructuredGrid" version="2.2"><UnstructuredGrid>{pieces}'
        f'</UnstructuredGrid><AppendedData encoding="{encoding}">_'
    )
    domain = read_domain(typed("a.vtu", head.encode() + appended + b"</AppendedData></VTKFile>"))
    check_quad_and_triangle(domain)
    assert domain.cell_data["f"].tolist() == [3, 3, 6.5] and "g" in domain.cell_data


def test_vtu_with_a_voxel_in_compressed_raw_blocks(typed):
    appended = b""

    def array(name, values, width=1):
        nonlocal appended
        data, offset = np.array(values, "<i8").tobytes(), len(appended)
        blocks = [zlib.compress(data[k : k + 32]) for k in range(0, len(data), 32)]
        header = np.array([len(blocks), 32, len(data) % 32, *map(len, blocks)], "<u8")
        appended += header.tobytes() + b"".join(blocks)
        return (
            f'<DataArray type="Int64" Name="{name}" NumberOfComponents="{width}" '
            f'format="appended" offset="{offset}"/>'
        )

    head = (
        '<VTKFile type="UnstructuredGrid" header_type="UInt64" compressor="vtkZLibDataCompressor">'
        '<UnstructuredGrid><Piece NumberOfPoints="8" NumberOfCells="1">'
        f"<Points>{array('', 2 * np.argwhere(np.ones((2, 2, 2))), 3)}</Points><Cells>"
        f"{array('connectivity', range(8))}{array('offsets', [8])}{array('types', [11])}"
        '</Cells></Piece></UnstructuredGrid><AppendedData encoding="raw">_'
    )
    domain = read_domain(typed("a.vtu", head.encode() + appended + b"\n</AppendedData></VTKFile>"))
    assert measures(domain).sum() == pytest.approx(8)


def test_binary_vtk_without_line_breaks(typed):
    data = b"# vtk DataFile Version 2.0\n\nBINARY\nDATASET POLYDATA\nPOINTS 5 float\n"
    data += np.array(POINTS.split(), ">f4").tobytes() + b"POLYGONS 2 9\n"
    data += struct.pack(">9i", 4, 0, 1, 2, 3, 3, 1, 4, 2) + b"CELL_DATA 2\nFIELD a 2\n"
    data += b"names 1 2 string\n\xc1a\xc2bc\nf 1 2 double\n" + struct.pack(">2d", 3, 6.5)
    domain = read_domain(typed("a.vtk", data))
    check_quad_and_triangle(domain)
    assert domain.cell_data["f"].tolist() == [3, 3, 6.5]


@pytest.mark.parametrize(
    "name, old, new, cause",
    [
        ("a.msh", "\n5 2 0 0", "\n0 2 0 0", "numbered below 1"),
        ("a.msh", "$Elements\n4", "$Elements\n2", "another number of elements"),
        ("a.msh", "2 20 5 30", "2 20 5", "wrong number of nodes"),
        ("a.ply", "4 0 1 2 3 3", "4 0 1 2", "truncated"),
        ("b.msh", "$Nodes\n1 5", "$Nodes\n1 6", "another number of nodes"),
        ("b.msh", "2 1 0 5", "2 1 1 5", "parametric"),
        ("a.mesh", "Triangles", "TrianglesP2", "higher order"),
        ("a.ply", "3 1 4 2 6.5\n", "", "truncated"),
        ("a.ply", "4 2 6.5\n", "4", "truncated"),
    ],
)
def test_what_a_library_would_misread_is_refused(typed, capfd, name, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_domain(typed(name, TEXTS[name].replace(old, new)))
    assert capfd.readouterr() == ("", "")


def test_libraries_wait_for_a_file_that_needs_them():
    code = "import sys, feot.io.formats; print({'meshio', 'trimesh', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_structured_vtk(typed):
    text = "# vtk DataFile Version 3.0\nbox\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 3 2\n"
    text += "FIELD f 1\nnote 1 1 string\nhello\nORIGIN 0 0 0\nSPACING 1 2 3\n"
    domain = read_domain(typed("a.vtk", text + "CELL_DATA 4\nSCALARS y int\n1 1 3 3"))
    assert (abs(domain.cell_data["y"] - centroids(domain)[:, 1]) < 1).all()
    assert domain.given.count == 4 and measures(domain).sum() == pytest.approx(24)


def test_med(tmp_path, tetrahedra):
    pytest.importorskip("h5py")
    meshio.write(tmp_path / "a.med", meshio.Mesh(tetrahedra.points, [("tetra", tetrahedra.cells)]))
    np.testing.assert_allclose(measures(read_domain(tmp_path / "a.med")), measures(tetrahedra))


def test_xdmf_with_hdf5(tmp_path, tetrahedra, monkeypatch):
    pytest.importorskip("h5py")
    monkeypatch.chdir(tmp_path)  # meshio puts the HDF5 file of a series there
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(tetrahedra.points, [("tetra", tetrahedra.cells)])
        for time in range(2):
            writer.write_data(time, point_data={"u": tetrahedra.points[:, time]})
    domain = read_domain(tmp_path / "a.xdmf")
    assert measures(domain).sum() == pytest.approx(1)
    np.testing.assert_array_equal(domain.point_data["u@1"], tetrahedra.points[:, 1])
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5: no such file"):
        read_domain(tmp_path / "a.xdmf")


FOLDER = Path(os.environ.get("FEOT_TEST_MESHES", ""))
EXPECTED = FOLDER / "expected.json"
FOREIGN = json.loads(EXPECTED.read_text()) if FOLDER.name and EXPECTED.exists() else {}
ABSENT = pytest.mark.skip("FEOT_TEST_MESHES names no folder of meshes with an expected.json")


@pytest.mark.parametrize("name", list(FOREIGN) or [pytest.param("", marks=ABSENT)])
def test_meshes_of_other_projects(name):
    expected = FOREIGN[name]
    if (FOLDER / name).read_bytes().startswith(b"MFEM"):
        with pytest.raises(InputError, match="MFEM"):
            read_domain(FOLDER / name)
        return
    domain = read_domain(FOLDER / name)
    assert domain.given.count == sum(expected["cell_types"].values())
    assert domain.dimension == expected["topological_dimension"]
    assert (domain.points.shape[1] == 2) == expected["planar"]
    assert measures(domain).sum() == pytest.approx(expected["total_measure"], rel=1e-12)
    if not expected["num_coincident_vertices"]:  # which the expected count leaves unmerged
        assert components(domain).max() + 1 == expected["connected_components"]
