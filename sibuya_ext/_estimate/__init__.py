"""Estimators: data and a model in, parameters out."""
