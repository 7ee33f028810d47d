"""The system model of one slot: its sizes, its channels, and the rates and interference that they give."""
