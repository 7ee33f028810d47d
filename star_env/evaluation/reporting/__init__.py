"""From rows of scores to intervals, tables and figures."""
