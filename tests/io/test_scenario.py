import pytest

from feot.errors import InputError
from feot.io.scenario import read_scenario

TEXT = """# café
mesh = "plans/floor.msh"
steps = 8
[species.well]
initial = ["people.png", { spec = "more.csv", scale = 2 }, "gaussian:0.5,0.5,0.1"]
[species.ill]
potential = 1
[[reactions]]
source = "well"
target = "ill"
rate = 0.5
"""


def read(folder, text, encoding="utf-8"):
    (folder / "run.toml").write_bytes(text.encode(encoding))
    return read_scenario(folder / "run.toml")


def test_paths_start_from_the_file(tmp_path):
    scaled = {"spec": str(tmp_path / "more.csv"), "scale": 2}
    well = {"initial": [str(tmp_path / "people.png"), scaled, "gaussian:0.5,0.5,0.1"]}
    assert read(tmp_path, "version = 1\n" + TEXT) == {
        "mesh": str(tmp_path / "plans" / "floor.msh"),
        "steps": 8,
        "species": {"well": well, "ill": {"potential": 1}},
        "reactions": [{"source": "well", "target": "ill", "rate": 0.5}],
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    assert read(tmp_path, TEXT.replace("\n", newline), encoding) == read(tmp_path, TEXT)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("steps", "setps", "unknown key 'setps' in the scenario; did you mean 'steps'"),
        ("potential", "potental", r"'potental' in \[species.ill\]; did you mean 'potential'"),
        ("rate", "beta", "'beta' in reaction 1"),
        ("scale", "scales", r"'scales' in initial of \[species.well\]"),
        ("rate = 0.5", "rate = 0.5\ntol = 0.1", "'tol' is in reaction 1, but belongs above"),
        ("rate = 0.5", "", "reaction 1 lacks the key 'rate'"),
        ('mesh = "plans/floor.msh"', "", "lacks the key 'mesh'"),
        ("steps = 8", "version = 2\nnew = 1", "version 2, but this feot reads version 1"),
        ("steps = 8", "steps = true", "steps in the scenario must be a whole number"),
        ("0.5\n", '"0.5"\n', "rate in reaction 1 must be a number"),
        ("0.5\n", "0,5\n", r"line 11.*write numbers as 0\.5"),
        ('"ill"', "“ill”", "straight quotes"),
        ("plans/", "plans\\d", "write paths with /"),
        ("[[reactions]]", "[reactions]", r"must be tables \[\[reactions\]\]"),
        ("potential = 1", "potential = [1, 2]", "lists only numbers"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"run.toml.*{message}"):
        read(tmp_path, TEXT.replace(old, new))
