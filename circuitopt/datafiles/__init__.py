"""Tables, Touchstone, MDM and statistical model files."""
