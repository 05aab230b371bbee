"""A mission's terrain in a recording, which is to replay with no other file."""

import zlib

import numpy as np

from controller.tasking.airspace.terrain import Terrain
from controller.tasking.airspace.terrain_file import MOST_KEPT
from messaging.errors import InputError
from messaging.recording.records import TerrainRecord

_GAP = -(10**7)  # centimetres


def terrain_record(terrain: Terrain) -> TerrainRecord:
    centimetres = np.nan_to_num(100 * terrain.heights, nan=_GAP).round().astype("<i4")
    steps = np.diff(centimetres.ravel(), prepend=0).astype("<i4")
    return TerrainRecord(
        name=terrain.name,
        rows=len(centimetres),
        steps=zlib.compress(steps.tobytes(), 1),
        mapping=terrain.mapping.tolist(),
        centre=terrain.centre,
        clearance=terrain.clearance,
    )


def recorded_terrain(record: TerrainRecord) -> Terrain:
    try:
        content = zlib.decompressobj().decompress(record.steps, 8 * MOST_KEPT)
        centimetres = np.frombuffer(content, "<i4").cumsum().reshape(record.rows, -1)
        mapping = np.reshape(record.mapping, (10, 2))
    except (zlib.error, ValueError):
        raise InputError("its terrain cannot be read; it is damaged") from None
    heights = np.where(centimetres == _GAP, np.nan, centimetres / 100)
    return Terrain(record.name, heights, mapping, record.centre, record.clearance)
