"""Direct search: one search-and-poll loop, the parts that make it each method, and DIRECT."""
