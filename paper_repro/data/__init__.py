"""Named data sets, the limits on a file's size, and the reading of files."""
