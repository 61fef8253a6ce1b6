"""Analytic approximations for networks that have no product form."""
