"""The mathematics of the default model, stated once, over the compiled core."""
