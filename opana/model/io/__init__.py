"""Model files: TOML and JMVA."""
