"""Reads tables as people save them, and writes paths as CSV. Nothing here knows a formula."""
