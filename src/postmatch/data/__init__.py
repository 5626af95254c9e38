"""From a file or a frame to a typed table: formats, numbers, dates and guessing."""
