"""The threads, memory and time that jobs ask for, and advice when memory runs out."""
