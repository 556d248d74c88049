"""One page about a selection, for someone who will not run the program.

`content.py` gathers the facts, `words.py` puts them into sentences, and `page.html` lays them out.
"""
