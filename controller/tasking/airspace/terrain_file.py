"""The window of a GeoTIFF, SRTM or ESRI grid that a mission needs, read with rasterio."""

import contextlib
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controller.tasking.airspace.terrain import Terrain, monomials
from messaging.errors import InputError
from messaging.files.text import read_head, read_text
from plant.arrays import Array
from plant.geodesy import latitude_longitude

MOST_CELLS = 100_000_000  # of the file, under the mission's own places
MOST_KEPT = 2_000_000  # beyond which blocks of cells are merged into their highest

_MOST_TEXT_BYTES = 256 * 2**20
_MARGIN = 300.0  # metres round the mission's places
_LOWEST, _HIGHEST = -500.0, 9000.0  # metres; anything beyond is a marker for a gap
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}
_SHORE = 20.0  # metres, under which some of any coast lies
_VERTICAL_UNIT = re.compile(
    r'(?:zunits\s+|VERT_?CS\[.*?UNIT\[")([\w ]+)', re.IGNORECASE | re.DOTALL
)
_ESRI_HEADER = re.compile(r"\s*(ncols|nrows|xll|yll|cellsize)", re.IGNORECASE)

Box = tuple[Array, Array]  # the least north and east, and the most
ToCells = Callable[[Array], Array]  # from north and east to rows and columns of cells' middles


def read_terrain(
    path: Path,
    origin: tuple[float, float, float] | None,
    needed: Box,
    wished: Box,
    clearance: float,
) -> Terrain:
    """All of `needed` that the file has, and as much of `wished` as there is room for."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{path}: reading it needs the extra terrain; install '.[terrain]'"
        ) from None
    logging.getLogger("rasterio").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), _opened(path, rasterio) as grid:
            return _window(path, grid, _to_cells(path, grid, origin), needed, wished, clearance)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        mend = "an SRTM tile must keep its name, as in N47E008.hgt" * (
            path.suffix.lower() == ".hgt"
        )
        raise InputError(
            f"{path}: is cut short, or no GeoTIFF, SRTM .hgt or ESRI grid ({str(error)!r:.100}); "
            + (mend or "export it again")
        ) from None


@contextlib.contextmanager
def _opened(path: Path, rasterio: Any) -> Iterator[Any]:
    """Only these three drivers, since others may name further files or hosts."""
    warnings.simplefilter("ignore")
    head = read_head(path, 4096)
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    if not _ESRI_HEADER.match(start):
        is_tile = path.suffix.lower() == ".hgt" or path.name.lower().endswith(".hgt.zip")
        with rasterio.open(path.resolve(), driver="SRTMHGT" if is_tile else "GTiff") as grid:
            yield grid
        return
    with rasterio.Env(AAIGRID_DATATYPE="Float64"), contextlib.ExitStack() as stack:
        if head[:1].isalpha() and b"\0" not in head and b"," not in head:
            yield stack.enter_context(rasterio.open(path.resolve(), driver="AAIGrid"))
            return
        # GDAL reads neither a byte-order mark, nor UTF-16, nor decimal commas.
        text = read_text(path, _MOST_TEXT_BYTES).lstrip().replace(",", ".")
        name = "grid.asc"
        memory = stack.enter_context(rasterio.MemoryFile(text.encode(), filename=name))
        if (projection := path.with_suffix(".prj")).is_file():
            folder = memory.name.split("/")[-2]
            content = read_text(projection, 2**20).encode()
            stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename="grid.prj"))
        yield stack.enter_context(memory.open(driver="AAIGrid"))


def _to_cells(path: Path, grid: Any, origin: tuple[float, float, float] | None) -> ToCells:
    if grid.transform.is_identity or min(grid.shape) < 2:
        raise InputError(f"{path}: does not say where it lies, or has one row; export it again")
    if grid.crs and not origin:
        raise InputError(f"{path}: has a projection; give the bases as latitude and longitude")
    project = None
    if grid.crs:
        from pyproj import Transformer

        project = Transformer.from_crs("EPSG:4326", grid.crs.to_wkt(), always_xy=True).transform

    def to_cells(points: Array) -> Array:
        if origin:
            points = np.array([latitude_longitude(north, east, origin) for north, east in points])
        y, x = points.T
        if project:
            x, y = project(x, y)
        if origin and not (grid.crs and grid.crs.is_projected):  # as the file counts longitude
            middle = (grid.bounds.left + grid.bounds.right) / 2
            x = (x - middle + 180) % 360 + middle - 180 if abs(middle) <= 360 else x
        columns, rows = np.reshape(~grid.transform, (3, 3))[:2] @ [x, y, np.ones(len(x))]
        return np.asarray(
            np.nan_to_num(np.column_stack([rows, columns]) - 0.5, posinf=1e12, neginf=-1e12)
        )

    return to_cells


def _window(
    path: Path, grid: Any, to_cells: ToCells, needed: Box, wished: Box, clearance: float
) -> Terrain:
    def cells_of(box: Box) -> Array:
        cells = to_cells(_mesh(box))
        ends = np.array([np.floor(cells.min(axis=0)) - 2, np.ceil(cells.max(axis=0)) + 3])
        return np.asarray(np.clip(ends, 0, grid.shape))

    if grid.count > 2 or grid.dtypes[0] == "uint8":
        raise InputError(f"{path}: is a picture, and no heights; give the elevation model")
    needed = needed[0] - _MARGIN, needed[1] + _MARGIN
    sides = np.ptp(cells_of(needed), axis=0)
    if sides.min() < 2:
        hint = "" if grid.crs else ", as a grid with no projection is in the mission's own units"
        left, bottom, right, top = grid.bounds
        raise InputError(
            f"{path}: the mission lies off this grid, which spans x {left:.8g} to {right:.8g} and "
            f"y {bottom:.8g} to {top:.8g}{hint}; give one that covers it"
        )
    if sides.prod() > MOST_CELLS:
        raise InputError(
            f"{path}: has {sides.prod():,.0f} cells under the mission, and the limit is "
            f"{MOST_CELLS:,}; export it with larger cells"
        )
    block = math.ceil(math.sqrt(sides.prod() / MOST_KEPT))
    for share in (1, 1 / 2, 1 / 4, 1 / 8, 0):
        low = needed[0] + share * np.minimum(wished[0] - needed[0], 0)
        box = low, needed[1] + share * np.maximum(wished[1] - needed[1], 0)
        first, end = cells_of(box).astype(int)
        if np.prod(end - first) <= min(MOST_KEPT * block**2, MOST_CELLS):
            break
    unit = _unit(path, grid)
    heights = _without_voids(_heights(grid, first, end, block, _FEET.get(unit, 1.0)))
    if np.isnan(heights).all():
        raise InputError(f"{path}: has only gaps under the mission; give one that covers it")
    mesh, (north, east) = _mesh(box), ((box[0] + box[1]) / 2).tolist()
    indices = (to_cells(mesh) - first - (block - 1) / 2) / block
    terms = monomials(mesh - (north, east))
    mapping = np.linalg.lstsq(terms, indices, rcond=None)[0]
    if np.abs(terms @ mapping - indices).max() > 0.25:
        raise InputError(f"{path}: its projection bends too much over this mission; split that")
    doubt = ""
    if not unit and grid.crs and grid.crs.is_projected and grid.crs.linear_units_factor[1] < 0.9:
        doubt = f"{path.name} is laid out in feet, and does not say that its heights are metres"
    return Terrain(path.name, heights, mapping, (north, east), clearance, doubt)


def _unit(path: Path, grid: Any) -> str:
    """Of its heights; empty if it names none."""
    projection = path.with_suffix(".prj")
    if grid.driver == "AAIGrid" and projection.is_file():
        named = _VERTICAL_UNIT.search(read_text(projection, 2**20))
        if named and named[1].strip().lower() != "no":
            return "feet" if re.search("f(oo|ee)?t", named[1].lower()) else named[1]
    return str(grid.units[0] or "").lower()


def _without_voids(heights: Array) -> Array:
    """Zeros with high ground all round them are no sea, but a gap that nobody declared."""
    from scipy import ndimage

    patches, count = ndimage.label(heights == 0)
    if not count:
        return heights
    land = np.where(np.isnan(heights) | (heights == 0), np.inf, heights)
    shores = ndimage.minimum(ndimage.minimum_filter(land, 3), patches, np.arange(count + 1))
    return np.where(
        (patches > 0) & ((shores > _SHORE) & (shores < np.inf))[patches], np.nan, heights
    )


def _mesh(box: Box) -> Array:
    axes = np.linspace(*box, 7).T
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _heights(grid: Any, first: Array, end: Array, block: int, metres: float) -> Array:
    """In metres, to a centimetre. A block with a gap is a gap."""
    parts, rows_at_once = [], block * max(4_000_000 // (block * int(end[1] - first[1])), 1)
    for row in range(int(first[0]), int(end[0]), rows_at_once):
        window = (row, min(row + rows_at_once, int(end[0]))), (int(first[1]), int(end[1]))
        cells = grid.read(1, window=window, masked=True).astype(float).filled(np.nan)
        cells = np.where(np.abs(cells) < 1e9, cells, np.nan) * grid.scales[0] + grid.offsets[0]
        cells *= metres
        cells[(cells < _LOWEST) | (cells > _HIGHEST)] = np.nan
        cells = np.pad(cells, [(0, -side % block) for side in cells.shape], mode="edge")
        parts.append(cells.reshape(len(cells) // block, block, -1, block).max(axis=(1, 3)))
    return np.concatenate(parts).round(2)
