"""Picks out the rows of a file that no earlier run of `bappi monitor` has counted."""
