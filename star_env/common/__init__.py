"""What every other folder uses, and nothing of radio: checks, units, atomic writes, the compiler, plugins."""
