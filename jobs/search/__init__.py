"""Searching the result tables for terms."""
