"""Growing a selection one item at a time, without computing most gains."""
