"""Pure numerics: nothing here knows of circuits or files."""
