"""Parallel-beam projection, by three routes to one matrix."""
