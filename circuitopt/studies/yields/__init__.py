"""Estimate the share of built circuits that meet their specs, and raise it by centring."""
