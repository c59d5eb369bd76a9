import numpy as np
import pytest

from feot.errors import InputError
from feot.io.tables import read_table, table_chunks

TABLE = [[0.5, -2, 1234.5], [3, 4.25, 1e-3]]
SPELLINGS = {
    "plain": "0.5,-2,1234.5\n3,4.25,1e-3",
    "padded": " 0.5, -2, 1234.5 \n 3, 4.25, .001\n",
    "windows": "0.5,-2,1234.5\r\n3,4.25,1E-03\r\n\x1a",
    "old mac": "0.5,-2,1234.5\r3,4.25,0.001\r",
    "semicolons": "0.5;-2;1234.5\n3;4.25;0.001\n",
    "decimal commas": "0,5;-2;1234,5\n3;4,25;1,00E-03\n",
    "tabs": "0,5\t-2\t1234,5\n3\t4,25\t0,001\n",
    "blanks": "0.5  -2 1234.5\n3 4.25   0.001\n",
    "quoted": '"0.5","-2","1,234.5"\n"3","4.25","0.001"\n',
    "quoted commas": '"0,5",-2,"1234,5"\n3,"4,25","0,001"\n',
    "grouped": "0,5;\u22122;1.234,5\n3;4,25;0,001\n",
    "grouped by spaces": "0,5;-2;1\u202f234,5\n3;4,25;0,1%\n",
    "title and header": "Survey of 2024, région A\n\nx,y,z 1\n0.5,-2,1234.5\n3,4.25,0.001\n",
    "blank rows": ";;\n0,5;-2;1234,5;\n;;\n\n3;4,25;0,001;\n;;\n",
    "empty first column": ",x,y,z\n,0.5,-2,1234.5\n,3,4.25,0.001\n",
    "declared": "sep=;\n0,5;-2;1234,5\n3;4,25;0,001\n",
    "comments": "# 1 2 3\n0.5,-2,1234.5 # first\n# more\n3,4.25,1d-3\n",
    "pandas": ",0,1,2\n0,0.5,-2,1234.5\n1,3,4.25,0.001\n",
    "r": '"","x","y","z"\n"1",0.5,-2,1234.5\n"2",3,4.25,0.001\n',
}


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_spellings(typed, name, encoding):
    path = typed("a.csv", SPELLINGS[name].encode(encoding))
    np.testing.assert_allclose(read_table(path), TABLE, rtol=1e-15)


def test_legacy_code_page(typed):
    path = typed("a.csv", "Höhe;Maß\n1,5;2\n".encode("cp1252"))
    assert read_table(path).tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    "text, columns, expected",
    [
        ("3,25\n1,5\n", None, [[3, 25], [1, 5]]),
        ("3,25\n1,5\n", 1, [[3.25], [1.5]]),
        ("3,25\n1,05\n", None, [[3.25], [1.05]]),
        ("0,25\n2\n", None, [[0.25], [2]]),
        ("x,y\n3,25\n1,5\n", 1, [[3, 25], [1, 5]]),
        ("0\n" * 40000 + "1,234\n", None, [[0]] * 40000 + [[1.234]]),
    ],
    ids=range(6),
)
def test_one_column_or_two(typed, text, columns, expected):
    assert read_table(typed("a.csv", text), columns).tolist() == expected


def test_chunks_carry_line_numbers(typed):
    chunks = list(table_chunks(typed("a.csv", "x,y\n1,2\n\n3,4\n5,6\n,\n7,8\n"), 2))
    assert max(len(block) for _, block in chunks) <= 2
    assert np.concatenate([numbers for numbers, _ in chunks]).tolist() == [2, 4, 5, 7]
    assert np.concatenate([block for _, block in chunks]).ravel().tolist() == list(range(1, 9))


@pytest.mark.parametrize(
    "content, message",
    [
        ("x,y\n1,2\n3,oops\n", "row 3, column 2: 'oops' is not a number"),
        ("1.5,2x\n3,4\n", "row 1, column 2"),
        ("x,y\nabout 1.5,2\n3,4\n", "row 2, column 1"),
        ("n/a\n3\n", "row 1"),
        ("#DIV/0!\n3\n", "row 1"),
        ("1.o\n3\n", "row 1, column 1"),
        ("1,2,3\n4,,6\n", "row 2, column 2: the entry is empty"),
        ("1.5,2\n3,4,5\n", "row 2: expected 2 values"),
        ("1.5\n#N/A\n2\n", "row 2"),
        ('"1,234",5\n', "thousands or decimals"),
        ("1.5,2\n" * 30000 + "1,?\n", "row 30001"),
        ("x,y\n", "no rows of numbers"),
        ("", "empty"),
        (b"PK\x03\x04....", "workbook"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=range(15),
)
def test_errors_name_the_place(typed, content, message):
    with pytest.raises(InputError, match=message):
        read_table(typed("a.csv", content))


def test_npy(tmp_path, typed):
    np.save(tmp_path / "a.npy", np.arange(5, dtype=">i2"))
    assert read_table(tmp_path / "a.npy").tolist() == [[0], [1], [2], [3], [4]]
    with pytest.raises(InputError, match="truncated"):
        read_table(typed("b.npy", (tmp_path / "a.npy").read_bytes()[:-3]))
    np.save(tmp_path / "c.npy", np.array([1j]))
    with pytest.raises(InputError, match="real numbers"):
        read_table(tmp_path / "c.npy")
