"""The compiled tree engine. It sees arrays only, and nothing in it is public."""
