"""Readers, writers, pictures and checkpoints."""
