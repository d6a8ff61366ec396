"""From a problem and a method to a result, with no truth, task file or results folder."""
