"""From a file, folder, archive or pandas frame to a `Source`.

No publisher has a parser of its own. Every file takes the same steps:

    formats   bytes, or a frame, to grids of cells
    cells     what each cell says: a period, a number or a known word
    layouts   where a grid's periods, header and body lie; its rows and columns as series
"""

from jaxnow.data.readers.formats.frames import read_frame
from jaxnow.data.readers.paths import read_path
from jaxnow.data.readers.reading import NoTable

__all__ = ["NoTable", "read_frame", "read_path"]
