"""Statistical tomographic reconstruction.

>>> volume = tomostep.reconstruct("scan.h5", sharpness=1)

Scans are (view, row, channel) and volumes (slice, row, column). Angles are in radians.
"""

from ._data import Data, Geometry
from ._library import (
    ArgumentError,
    DataWarning,
    Error,
    FileError,
    Finding,
    OutOfMemoryError,
    version,
)
from ._options import OPTIONS, Option
from ._reconstruct import reconstruct
from ._session import Report, Session, Status

__version__ = version()

__all__ = [
    "OPTIONS",
    "ArgumentError",
    "Data",
    "DataWarning",
    "Error",
    "FileError",
    "Finding",
    "Geometry",
    "Option",
    "OutOfMemoryError",
    "Report",
    "Session",
    "Status",
    "reconstruct",
]
