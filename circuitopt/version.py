__version__ = "0.1.0"

# The `format` key of every JSON object that a command prints or saves.
RESULT_FORMAT = 1
