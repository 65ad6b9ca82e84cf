"""Read a recorded drive from a file: a table of speeds, a GPS track or SUMO's floating car data.

Start at `read_trace` in reader.py. It takes a file through these stages on its way to a `Trace`:

1. Bytes to text (reader.py). The file is unpacked, and its content tells its format. A workbook, a
   MATLAB file or a Parquet file becomes lines of delimited text (workbooks.py).
2. Text to `Samples`, which are all times and speeds in the file's order, in s and m/s. GPX and NMEA
   are read by gps.py and SUMO's XML by fcd.py, with markup.py to parse the XML. Any other text is a
   table, which table.py reads in three steps. It finds the separator and the header (layout.py),
   chooses the columns (columns.py), and converts their cells to known units (measures.py, times.py
   and consumption.py).
3. Samples to runs (runs.py). A run is a continuous stretch of one vehicle's recording, in which
   time strictly rises. Faults of the logger, such as repeated rows, are corrected here.
4. Runs to a `Trace` (trace.py), which smooths and resamples them on request.

Three files serve several stages. source.py holds the user's options, the size limits, and the
errors and notes that name a line of the file. names.py tells what a column's name means, and
cells.py tells what kind of value a cell holds.
"""

from safeskip.traces.names import SPEED_UNITS, TIME_UNITS
from safeskip.traces.reader import read_trace
from safeskip.traces.trace import Run, Trace

__all__ = ["SPEED_UNITS", "TIME_UNITS", "Run", "Trace", "read_trace"]
