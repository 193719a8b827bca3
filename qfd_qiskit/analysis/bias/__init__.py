"""The bias and its error, fitted afterwards to a loop's own estimates. docs/errors.md gives the method."""
