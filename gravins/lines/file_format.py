"""What identifies a NetCDF file of survey lines, for both its reader and its writer."""

import numpy as np

FORMAT_VERSION = 1
CONTENT = "survey lines"  # the value of the global attribute "content"
EPOCH = np.datetime64("1970-01-01", "ms")
