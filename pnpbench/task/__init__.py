"""From a task file to its cells, and the keys that name them."""
