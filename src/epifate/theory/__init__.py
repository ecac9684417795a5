"""Answers from probability theory, one module a question."""
