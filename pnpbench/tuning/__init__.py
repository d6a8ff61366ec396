"""Choosing a method's settings on validation images."""
