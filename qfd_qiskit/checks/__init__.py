"""Checks whose failures make up V, and how they are measured."""
