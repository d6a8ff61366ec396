"""Methods that run outside Python: their problems as files, and their results as rows."""
