"""What the public functions do, a folder or module each."""
