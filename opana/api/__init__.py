"""The public functions. They parse their arguments and call the layers in order, and compute nothing."""
