"""The command lines: what star-train and star-evaluate share, and star-evaluate itself."""
