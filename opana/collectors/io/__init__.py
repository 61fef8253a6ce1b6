"""Finding, opening, unpacking and decoding inputs: from names to lines of text."""
