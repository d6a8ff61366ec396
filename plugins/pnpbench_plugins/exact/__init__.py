"""Priors simple enough that their posteriors are known."""
