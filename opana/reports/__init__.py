"""Results as terminal text, JSON, HTML and notebook output. Reports word, format and draw; they compute nothing."""
