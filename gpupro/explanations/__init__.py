"""What each pick does, and how a selection compares with all items and with chance."""
