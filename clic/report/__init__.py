"""A fit in words: the summary, the self-contained report, and the notebook's display."""
