"""What is kept on disk: saved results, output folders and journals, all written atomically."""
