"""From a task file to stored rows."""
