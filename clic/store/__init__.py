"""Where draws are kept: in memory, in checkpoints and in one NetCDF file. The format is in docs/format.md."""
