"""Find part values that meet a specification."""
