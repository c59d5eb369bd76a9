"""Images as arrays of brightness between 0 and 1, with y rising with the first index."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from feot.errors import InputError
from feot.io.memory import require_memory
from feot.io.reading import first_bytes, parsing

SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm", ".pbm")
LUMA = (299, 587, 114)  # ITU-R BT.601, in thousandths, so that greys stay exact
BYTES_PER_PIXEL = 64  # decoding, and the arrays that carry an image onto a mesh


def is_image(spec: object) -> bool:
    """Whether this MESH or SPEC names an image file."""
    return isinstance(spec, str | Path) and Path(spec).suffix.lower() in SUFFIXES


def read_image(path: str | Path, invert: bool = False) -> np.ndarray:
    """Brightness, or with `invert` darkness, times opacity. Floating-point images keep units."""
    brightness, opacity, white = read_layers(path)
    if invert:
        brightness = white - brightness
    return brightness if opacity is None else brightness * opacity


def read_layers(path: str | Path) -> tuple[np.ndarray, np.ndarray | None, float]:
    """Brightness, opacity where the image has one, and the brightness of white."""
    first_bytes(path)
    with parsing(path, "image"), _own_size_limit():
        try:
            opened = Image.open(path)
        except UnidentifiedImageError:
            raise InputError(f"cannot read {path}: it is not an image, or is damaged") from None
        with opened:
            width, height = opened.size
            what = f"the image {path}, of {width} x {height} pixels,"
            require_memory(BYTES_PER_PIXEL * width * height, what)
            brightness, opacity, white = _layers(ImageOps.exif_transpose(opened) or opened)
    return brightness[::-1], None if opacity is None else opacity[::-1], white


def _layers(image: Image.Image) -> tuple[np.ndarray, np.ndarray | None, float]:
    if image.mode.startswith(("I", "F")):
        values = np.asarray(image, dtype=float)
        clear = image.info.get("transparency")
        opacity = None if clear is None else (values != clear).astype(float)
        if image.mode.startswith("I;16") or (image.mode == "I" and image.format != "TIFF"):
            return values / 65535, opacity, 1.0
        return values, opacity, max(1.0, float(np.nan_to_num(values, posinf=0).max()))
    if image.mode in ("1", "L") and not image.has_transparency_data:
        return np.asarray(image.convert("L")) / 255, None, 1.0
    channels = np.asarray(image.convert("RGBA"))
    luma = sum(channels[..., k] * np.int32(weight) for k, weight in enumerate(LUMA))
    opacity = None if channels[..., 3].min() == 255 else channels[..., 3] / 255
    return np.asarray(luma) / 255000, opacity, 1.0


@contextmanager
def _own_size_limit() -> Iterator[None]:
    """The memory that is there decides what is too large, not Pillow's fixed count of pixels."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with warnings.catch_warnings(action="ignore"):  # of odd metadata
            yield
    finally:
        Image.MAX_IMAGE_PIXELS = limit
