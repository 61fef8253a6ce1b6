"""Separable networks (Jackson, Gordon-Newell, BCMP): exact methods, approximations and bounds."""
