"""The parts of a scenario. To add one, write its class here, and list it among the bases of `Scenario`."""
