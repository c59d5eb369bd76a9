import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from feot.errors import InputError
from feot.io.densities import cell_averages
from feot.io.images import read_image
from feot.io.meshes import unit_grid

GREY = np.array([[0, 51, 102], [153, 204, 255]], dtype=np.uint8)  # its top row first
UPRIGHT = GREY[::-1] / 255


@pytest.mark.parametrize("suffix", ["png", "TIF"])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
def test_modes(tmp_path, suffix, mode):
    Image.fromarray(GREY).convert(mode).save(path := tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(cell_averages(path, unit_grid((3, 2))), UPRIGHT.ravel())
    np.testing.assert_allclose(read_image(path, invert=True), 1 - UPRIGHT)


@pytest.mark.parametrize("name, dtype", [("a.png", "<u2"), ("a.tif", "<u2"), ("a.tif", ">u2")])
def test_sixteen_bits(tmp_path, name, dtype):
    values = np.array([[1, 300], [40000, 65535]], dtype)
    Image.fromarray(values).save(tmp_path / name)
    np.testing.assert_allclose(read_image(tmp_path / name), values[::-1] / 65535)


def test_floating_point_keeps_its_units(tmp_path):
    Image.fromarray(np.array([[0.5, 700]], np.float32)).save(tmp_path / "a.tiff")
    assert read_image(tmp_path / "a.tiff").tolist() == [[0.5, 700]]


def test_colour_is_luma_and_transparent_is_empty(tmp_path):
    pixels = [[[255, 0, 0, 255], [0, 255, 0, 51], [0, 0, 0, 0]]]
    Image.fromarray(np.array(pixels, np.uint8)).save(path := tmp_path / "a.png")
    np.testing.assert_allclose(read_image(path), [[0.299, 0.587 / 5, 0]])
    np.testing.assert_allclose(read_image(path, invert=True), [[0.701, 0.413 / 5, 0]])
    Image.fromarray(GREY).convert("P").save(path, transparency=255)
    assert read_image(path)[0].tolist() == [0.6, 0.8, 0]


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("orientation, turns", [(3, 2), (6, 1), (8, 3)])
def test_exif_rotation(tmp_path, suffix, orientation, turns):
    exif = Image.Exif()
    exif[0x0112] = orientation
    stored = np.rot90(GREY.repeat(8, axis=0).repeat(8, axis=1), turns)
    Image.fromarray(stored).save(path := tmp_path / f"a.{suffix}", exif=exif)
    np.testing.assert_allclose(read_image(path)[4::8, 4::8], UPRIGHT, atol=0.01)


def test_pages_are_the_slices_of_a_solid(tmp_path):
    pages = [Image.fromarray(GREY), Image.fromarray(255 - GREY)]
    pages[0].save(path := tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    values = cell_averages(path, unit_grid((3, 2, 2)))
    np.testing.assert_allclose(values, np.ravel([UPRIGHT, 1 - UPRIGHT]))


def test_a_giant_image_is_refused_from_its_header(tmp_path, typed):
    Image.fromarray(GREY).save(tmp_path / "a.png")
    data = (tmp_path / "a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 10**6, 10**6) + data[24:29]
    giant = data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]
    with pytest.raises(InputError, match="1000000 x 1000000 pixels, needs about .* TB"):
        read_image(typed("giant.png", giant))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("part", [0, 0.01, 0.6])
def test_truncated_images(tmp_path, typed, suffix, part):
    noise = np.random.default_rng(0).integers(255, size=(64, 64), dtype=np.uint8)
    Image.fromarray(noise).save(path := tmp_path / f"a.{suffix}")
    data = path.read_bytes()
    with pytest.raises(InputError, match="empty|damaged"):
        read_image(typed(path.name, data[: int(part * len(data))]))
