"""The parser for numbers, operators and kets written as text."""
