"""One report model, shown in the terminal, as an HTML file and in notebooks."""
