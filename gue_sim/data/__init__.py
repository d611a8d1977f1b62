"""Users' data files: reading columns of numbers, and fetching pinned public files."""
