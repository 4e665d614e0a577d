"""Tables, Touchstone and MDM files."""
