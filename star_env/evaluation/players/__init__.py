"""Whatever is to be scored, as one kind of thing: named, loaded and called."""
