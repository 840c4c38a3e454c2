"""Writes a cone-beam scan as each scanner would, from the formats' descriptions alone."""

import struct
import zlib
from dataclasses import dataclass

import h5py
import numpy as np
import tifffile

WHITE = 57000


@dataclass
class Scan:
    """Transmission as (view, row, channel), at even steps from 0. Lengths are in millimeters."""

    transmission: np.ndarray
    step: float
    source: float
    detector: float
    pitch: float

    @property
    def counts(self):
        return np.round(self.transmission * WHITE).clip(0, 65534).astype("u2")

    @property
    def degrees(self):
        return np.arange(len(self.transmission)) * self.step

    @property
    def options(self):
        distances = {"source_distance": self.source, "detector_distance": self.detector}
        return {"geometry": "cone", "channel_size": self.pitch, **distances}


def exchange(folder, scan):
    """Needs the scan's options."""
    with h5py.File(folder / "scan.h5", "w") as file:
        file["exchange/data"] = scan.counts
        file["exchange/data_white"] = np.full((1, *scan.counts.shape[1:]), WHITE, "u2")
        file["exchange/theta"] = scan.degrees
        file["exchange/theta"].attrs["units"] = "deg"
    return folder / "scan.h5"


def _settings(path, sections):
    lines = []
    for name, keys in sections.items():
        lines += [f"[{name}]", *(f"{key}={value}" for key, value in keys.items())]
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())
    return path


def nikon(folder, scan, **changes):
    views, rows, channels = scan.transmission.shape
    for number, frame in enumerate(scan.counts, 1):
        tifffile.imwrite(folder / f"part 7_{number:04}.tif", frame)
    keys = {
        "Name": "part 7",
        "InputSeparator": "_",
        "SrcToObject": scan.source,
        "SrcToDetector": scan.detector,
        "DetectorPixelsX": channels,
        "DetectorPixelsY": rows,
        "DetectorPixelSizeX": scan.pitch,
        "DetectorPixelSizeY": scan.pitch,
        "WhiteLevel": float(WHITE),
        "Projections": views,
        "InitialAngle": 0,
        "AngularStep": scan.step,
        "Units": "mm",
    }
    return _settings(folder / "part 7.xtekct", {"XTekCT": keys | changes, "Xrays": {"XraykV": 90}})


def skyscan(folder, scan, changes=None):
    views, rows, channels = scan.transmission.shape
    for number, frame in enumerate(scan.counts):
        tifffile.imwrite(folder / f"bone_2{number:08}.tif", frame)
    tifffile.imwrite(folder / "bone_2_arc.tif", scan.counts[0, ::2])
    system = {"Scanner": "SkyScan1272", "Camera Pixel Size (um)": scan.pitch * 500}
    keys = {
        "Filename Prefix": "bone_2",
        "Filename Index Length": 8,
        "Number Of Files": f"{views:5}",
        "Number of Rows": f"{rows:5}",
        "Number Of Columns": f"{channels:5}",
        "Camera binning": "2x2",
        "Optical Axis (line)": rows // 2,
        "Camera to Source (mm)": scan.detector,
        "Object to Source (mm)": scan.source,
        "Image Pixel Size (um)": 1000 * scan.pitch * scan.source / scan.detector,
        "Reference Intensity": WHITE,
        "Rotation Step (deg)": scan.step,
    }
    sections = {"System": system, "Acquisition": keys | (changes or {})}
    return _settings(folder / "bone_2.log", sections)


def zeiss(folder, scan, changes=None):
    views, rows, channels = scan.transmission.shape
    counts = {"NoOfImages": views, "ImageWidth": channels, "ImageHeight": rows, "DataType": 5}
    floats = {
        "Angles": scan.degrees,
        "StoRADistance": [-scan.source] * views,
        "DtoRADistance": [scan.detector - scan.source] * views,
        "PixelSize": 1000 * scan.pitch * scan.source / scan.detector,
    }
    streams = {f"ImageInfo/{name}": np.array(it, "<u4") for name, it in counts.items()}
    streams |= {f"ImageInfo/{name}": np.array(it, "<f4") for name, it in floats.items()}
    streams |= {
        "ImageInfo/XrayGeometry": np.array(1, "<u4"),
        "ReferenceData/DataType": np.array(10, "<u4"),
        "ReferenceData/Image": np.full((rows, channels), WHITE, "<f4"),
    }
    for index, frame in enumerate(scan.counts):
        streams[f"ImageData{index // 100 + 1}/Image{index + 1}"] = frame
    streams = {name: it for name, it in (streams | (changes or {})).items() if it is not None}
    (folder / "scan.txrm").write_bytes(_compound_file(streams))
    return folder / "scan.txrm"


def rtk(folder, scan, compressed=False, center=None):
    """Line integrals in an image whose origin is 0, so the offsets place the axis."""
    views, rows, channels = scan.transmission.shape
    pixels = np.log(WHITE / scan.counts.clip(1)).astype("<f4").tobytes()
    header = (
        f"ObjectType = Image\nNDims = 3\nBinaryData = True\nCompressedData = {compressed}\n"
        f"Offset = 0 0 0\nElementSpacing = {scan.pitch} {scan.pitch} 1\n"
        f"DimSize = {channels} {rows} {views}\nElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
    )
    stored = zlib.compress(pixels) if compressed else pixels
    (folder / "projections.mha").write_bytes(header.encode() + stored)
    shared = {
        "SourceToIsocenterDistance": scan.source,
        "SourceToDetectorDistance": scan.detector,
        "ProjectionOffsetX": -scan.pitch * ((channels - 1) / 2 if center is None else center),
        "ProjectionOffsetY": -scan.pitch * (rows - 1) / 2,
    }
    lines = ['<?xml version="1.0"?>', '<RTKThreeDCircularGeometry version="3">']
    lines += [f"<{name}>{value}</{name}>" for name, value in shared.items()]
    lines += [f"<Projection><Angle>{angle % 360}</Angle></Projection>" for angle in scan.degrees]
    (folder / "geometry.xml").write_text("\n".join([*lines, "</RTKThreeDCircularGeometry>"]))
    return folder / "projections.mha"


def _compound_file(streams):
    """An OLE file of version 4, from arrays by their paths."""
    sector, end, free = 4096, 0xFFFFFFFE, 0xFFFFFFFF
    large, small = (bytearray(), [], sector), (bytearray(), [], 64)

    def store(pool, data):
        body, table, size = pool
        first, count = len(table), -(-len(data) // size)
        body += data.ljust(count * size, b"\0")
        table += [*range(first + 1, first + count), end]
        return first

    def packed(table, length):
        return np.array(table + [free] * (-len(table) % length), "<u4").tobytes()

    tree = {}
    for path, values in streams.items():
        storage, name = path.split("/")
        tree.setdefault(storage, {})[name] = values.tobytes()
    entries = [{"name": "Root Entry", "kind": 5}]

    def add(members):
        """Siblings make a tree that leans wholly to the right."""
        first, names = len(entries), sorted(members, key=lambda it: (len(it), it.upper()))
        own = [{"name": name, "right": first + at + 1} for at, name in enumerate(names)]
        own[-1]["right"] = free
        entries.extend(own)
        for entry in own:
            data = members[entry["name"]]
            if isinstance(data, dict):
                entry.update(kind=1, child=add(data))
            else:
                start = store(large if len(data) >= sector else small, data)
                entry.update(kind=2, start=start, size=len(data))
        return first

    entries[0]["child"] = add(tree)
    entries[0].update(start=store(large, bytes(small[0])), size=len(small[0]))
    small_table = packed(small[1], 1024)
    small_start = store(large, small_table)
    directory = b""
    for entry in entries:
        name = entry["name"].encode("utf-16-le") + b"\0\0"
        links = free, entry.get("right", free), entry.get("child", free)
        place = entry.get("start", 0), entry.get("size", 0)
        directory += struct.pack(
            "<64sHBB3I36xIQ", name, len(name), entry["kind"], 1, *links, *place
        )
    directory += struct.pack("<68x3I48x", free, free, free) * (-len(entries) % 32)
    directory_start = store(large, directory)
    body, table, _ = large
    tables = list(range(len(table), len(table) - (-len(table) // 1023)))
    counts = len(directory) // sector, len(tables), directory_start, 0, sector
    counts += small_start, len(small_table) // sector, end, 0
    header = struct.pack("<Q16x5H6x9I", 0xE11AB1A1E011CFD0, 62, 4, 0xFFFE, 12, 6, *counts)
    header = (header + packed(tables, 109)).ljust(sector, b"\0")
    return header + body + packed(table + [0xFFFFFFFD] * len(tables), 1024)
