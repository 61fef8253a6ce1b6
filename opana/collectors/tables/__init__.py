"""Readers of delimited text, JSON records and Parquet, each as columns of text."""
