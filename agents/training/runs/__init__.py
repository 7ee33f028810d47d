"""One run: its folder, its checks, its validation and its loop."""
