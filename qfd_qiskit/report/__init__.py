"""The presentation of results: text, figures and HTML."""
