"""Kriging search: a trust region on a Gaussian-process model that learns its own metric and noise."""
