"""The compiled inner loops. They trust their arguments: the modules above check them."""
