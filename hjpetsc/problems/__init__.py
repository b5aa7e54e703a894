"""Ready-made problems, and the built-in examples."""
