"""The copulae classes. They check input, keep column names, and delegate to the model."""
