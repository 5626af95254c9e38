"""A module here is a value of `matching.method`, and holds that method as `METHOD`."""
