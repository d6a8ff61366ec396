"""The protocols that plugins implement, and the Poisson model."""
