"""Images as arrays of brightness between 0 and 1, with y rising with the first index."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

from feot.errors import InputError
from feot.io.memory import require_memory
from feot.io.reading import first_bytes, parsing

SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm", ".pbm")
FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")  # whatever the suffix says
LUMA = (299, 587, 114)  # ITU-R BT.601, in thousandths, so that greys stay exact
BYTES_PER_PIXEL = 64  # decoding, and the arrays that carry an image onto a mesh


class Layers(NamedTuple):
    brightness: np.ndarray
    opacity: np.ndarray
    white: float  # the brightness of white


def is_image(spec: object) -> bool:
    """Whether this MESH or SPEC names an image file."""
    return isinstance(spec, str | Path) and Path(spec).suffix.lower() in SUFFIXES


def read_image(path: str | Path, invert: bool = False, stack: bool = False) -> np.ndarray:
    """Brightness, or with `invert` darkness, times opacity. Floating-point images keep units.

    With `stack`, the pages of a file that has several are slices, with z rising.
    """
    brightness, opacity, white = read_layers(path, stack)
    return (white - brightness if invert else brightness) * opacity


def read_layers(path: str | Path, stack: bool = False) -> Layers:
    first_bytes(path)
    with parsing(path, "image"), _own_size_limit(), _opened(path) as image:
        (width, height), count = image.size, getattr(image, "n_frames", 1)
        if count > 1 and not stack:
            logging.getLogger("feot").info("%s: used the first of %d pages", path, count)
            count = 1
        what = f"the image {path}, of {width} x {height} pixels,"
        require_memory(BYTES_PER_PIXEL * width * height * count, what)
        pages = [_layers(page) for page in islice(ImageSequence.Iterator(image), count)]
        if count == 1:
            return pages[0]
        brightness, opacity, white = zip(*pages, strict=True)
        return Layers(np.stack(brightness), np.stack(opacity), max(white))


@contextmanager
def _opened(path: str | Path) -> Iterator[Image.Image]:
    """Given a name, Pillow maps the file, and then garbles a TIFF that is stored on its side."""
    try:
        with open(path, "rb") as file, Image.open(file, formats=FORMATS) as image:
            yield image
    except UnidentifiedImageError:
        raise InputError(f"cannot read {path}: it is not an image, or is damaged") from None


def _layers(stored: Image.Image) -> Layers:
    image, white = ImageOps.exif_transpose(stored), 1.0
    opacity = np.broadcast_to(1.0, image.size[::-1])
    if image.mode.startswith(("I", "F")):
        brightness = np.asarray(image, dtype=float)
        if "transparency" in image.info:
            opacity = 1.0 * (brightness != image.info["transparency"])
        if image.mode.startswith("I;16") or (image.mode == "I" and stored.format != "TIFF"):
            brightness /= 65535
        else:
            white = float(brightness.max(initial=1, where=np.isfinite(brightness)))
    elif image.mode in ("1", "L") and not image.has_transparency_data:
        brightness = np.asarray(image.convert("L")) / 255
    else:
        channels = np.asarray(image.convert("RGBA"))
        luma = sum(channels[..., k] * np.int32(weight) for k, weight in enumerate(LUMA))
        brightness, opacity = np.asarray(luma) / 255000, channels[..., 3] / 255
    return Layers(brightness[::-1], opacity[::-1], white)


@contextmanager
def _own_size_limit() -> Iterator[None]:
    """The memory that is there decides what is too large, not Pillow's fixed count of pixels."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with warnings.catch_warnings(action="ignore"):  # of odd metadata
            yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit
