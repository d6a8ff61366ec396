"""Results folders: their tables, and what in them is stale."""
