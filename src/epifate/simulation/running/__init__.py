"""Requests for runs, cut into batches for threads or a cluster."""
