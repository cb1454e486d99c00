"""This module reads a map as an array, top row first, from a table, a `.npy` file, an ESRI ASCII grid or a PNG."""

import io
import re

import numpy as np
from numpy.typing import NDArray

from dsl.diagnostics import Code, ModelError, Span, error, limits
from dsl.formats.tables import SheetChoice, read_matrix, read_number

Raster = NDArray[np.float64]

_PNG = b"\x89PNG\r\n\x1a\n"
_BIT_DEPTH = 24  # its place in a PNG's header
_OTHER_PICTURES = (b"\xff\xd8\xff", b"II*\0", b"MM\0*", b"GIF87a", b"GIF89a")
_ESRI_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*n(?:cols|rows)[ \t]+\d", re.IGNORECASE)
_ESRI_ENTRY = re.compile(r"\s*(ncols|nrows|[xy]llc(?:orner|enter)|cellsize|d[xy]|nodata_value)\s+(\S+)", re.IGNORECASE)
_FILL_IT = "every cell needs a number: fill the gaps, or leave those cells out with a `mask`"


def read_raster(raw: bytes, path: str, span: Span | None, choice: SheetChoice, with_gaps: bool = False) -> Raster:
    """Returns the numbers of a raster file, whose format is told by its content, since names often mislead.

    A cell without data is an error, or NaN if the caller asks for it `with_gaps`.
    """
    if raw.startswith(_OTHER_PICTURES):
        hint = "save it as a greyscale or palette PNG, or as an ESRI ASCII grid"
        raise error(Code.BAD_TABLE, f"`{path}` is a picture, but not a PNG", span, hint)
    if raw.startswith(_PNG):
        return _read_png(raw, path, span, with_gaps)
    if _ESRI_START.match(raw):
        return _read_esri(raw, path, span, with_gaps)
    values = read_matrix(raw, path, span, choice, with_gaps).values
    if (gaps := np.isnan(values)).any() and not with_gaps:
        raise error(Code.BAD_TABLE, f"{first_cell(gaps)} of `{path}` is NaN", span, _FILL_IT)
    return values


def first_cell(marked: NDArray[np.bool_]) -> str:
    """Names the first marked cell of a raster for a message, as in "row 2, column 5"."""
    place = np.unravel_index(marked.argmax(), marked.shape)
    if not 1 < len(place) < 4:
        return f"number {marked.argmax() + 1}"
    words = ("layer", "row", "column")[-len(place) :]
    return ", ".join(f"{word} {at + 1}" for word, at in zip(words, place, strict=True))


def _read_esri(raw: bytes, path: str, span: Span | None, with_gaps: bool) -> Raster:
    # Where the comma is the decimal mark, GIS programs write it here too.
    text, header, end = raw.decode("utf-8-sig", errors="replace").replace(",", "."), {}, 0
    while entry := _ESRI_ENTRY.match(text, end):
        header[entry[1].lower()], end = entry[2], entry.end()
    if not all(re.fullmatch(r"[1-9]\d{0,8}", header.get(key, "")) for key in ("nrows", "ncols")):
        hint = "its header needs lines such as `ncols 10` and `nrows 8`"
        raise error(Code.BAD_TABLE, f"the ESRI grid `{path}` does not give its size", span, hint)
    rows, columns, words = int(header["nrows"]), int(header["ncols"]), text[end:].split()
    if len(words) != rows * columns:
        message = f"`{path}` holds {len(words):,} values, and its header promises {rows} x {columns}"
        raise error(Code.BAD_TABLE, message, span, "export it again, with blanks between the values")
    values = np.array([read_number(word) for word in words], float).reshape(rows, columns)
    mark = header.get("nodata_value", "-9999")  # the format's default
    is_gap = (values == read_number(mark)) | np.reshape([word == mark for word in words], values.shape)
    if is_gap.any() and not with_gaps:
        hint = f"{_FILL_IT}; or give NODATA_value another number, to read {mark} as it is"
        raise error(Code.BAD_TABLE, f"{first_cell(is_gap)} of `{path}` is NODATA", span, hint)
    if (is_word := np.isnan(values) & ~is_gap).any():
        message = f"`{words[is_word.argmax()]}` in {first_cell(is_word)} of `{path}` is not a number"
        raise error(Code.BAD_TABLE, message, span, _FILL_IT)
    return np.where(is_gap, np.nan, values)


def _read_png(raw: bytes, path: str, span: Span | None, with_gaps: bool) -> Raster:
    """Returns the palette indices of a PNG's pixels, or else their brightness."""
    from PIL.PngImagePlugin import PngImageFile

    try:
        picture = PngImageFile(io.BytesIO(raw))
        limits.PIXELS.check(picture.width * picture.height, f"`{path}` has", span)
        pixels = np.asarray(picture.convert("L") if picture.mode == "1" else picture)
    except (OSError, SyntaxError, ValueError, EOFError) as damage:
        if isinstance(damage, ModelError):
            raise
        raise error(Code.BAD_TABLE, f"the picture `{path}` is damaged", span, "save it again") from None
    if pixels.ndim == 2:
        return pixels.astype(float)
    # Many programs save a grey picture with three equal channels. Of 16 bits in those, Pillow keeps only 8.
    colours, hint = pixels[..., : 1 if picture.mode == "LA" else 3], "save it as greyscale or with a palette"
    is_clear = (pixels[..., -1] < 255) & picture.mode.endswith("A")
    if (is_coloured := (colours != colours[..., :1]).any(axis=-1) & ~(is_clear & with_gaps)).any():
        hint += "; a pixel's brightness or its index is then its number"
        raise error(Code.BAD_TABLE, f"`{path}` is in colour, as at {first_cell(is_coloured)}", span, hint)
    if raw[_BIT_DEPTH] > 8:
        raise error(Code.BAD_TABLE, f"`{path}` has several channels of 16 bits", span, hint)
    if is_clear.any() and not with_gaps:
        raise error(Code.BAD_TABLE, f"{first_cell(is_clear)} of `{path}` is transparent", span, _FILL_IT)
    return np.where(is_clear, np.nan, pixels[..., 0])
