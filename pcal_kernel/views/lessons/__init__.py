"""The lessons' moving figures and exercises: a module for each notebook in notebooks/lessons."""
