"""Where slots come from: the generator, a recording, a ray tracer or a user's model; and their estimates."""
