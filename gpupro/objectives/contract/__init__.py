"""What algorithms may ask of an objective, and the classes that answer."""
