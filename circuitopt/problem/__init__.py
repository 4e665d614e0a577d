"""From a problem file to variables, specs and error functions."""
