"""What is measured of an estimate, of samples and of a chain."""
