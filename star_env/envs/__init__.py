"""The Gymnasium environments, and all that turns slots into episodes, observations and actions."""
