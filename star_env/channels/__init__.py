"""Where slots come from: the generator, a recording or a user's own model; and their estimates."""
