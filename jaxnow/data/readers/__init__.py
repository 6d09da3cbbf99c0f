"""From a file, folder, archive or pandas frame to a `Source`.

No publisher has a parser of its own. Every file takes the same steps:

    archives, decode, sheets   bytes to grids of cells
    timeline, tables           find the periods, the body and the header in a grid
    spellings, dates, numbers  read the cells
    layouts, keys, vintages    wide or long rows to columns of values by period and vintage
"""

from jaxnow.data.readers.formats.frames import read_frame
from jaxnow.data.readers.paths import read_path
from jaxnow.data.readers.reading import NoTable

__all__ = ["NoTable", "read_frame", "read_path"]
