"""What each chart shows. The plotting folder draws it."""
