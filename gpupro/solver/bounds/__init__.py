"""The part of an upper bound that every engine shares: from the items' gains to a proof."""
