"""From a user's frames to restored ones: what `pnpbench restore` does around a method."""
