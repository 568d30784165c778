"""The kinds of file behind `read_table`."""
