"""A module for each format of file: from bytes, or from a data frame, to a `Table`."""
