"""The one sampling loop, and its checkpoints."""
