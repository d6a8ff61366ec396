"""The sampling loop and its streaming diagnostics."""
