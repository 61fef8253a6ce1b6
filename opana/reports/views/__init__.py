"""What reports say: each kind of result in words, tables and charts, apart from how they are drawn."""
