"""Validation: a model's predictions set beside measurements that its fit did not see."""
