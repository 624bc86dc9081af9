"""The mathematics that more than one method uses."""
