"""The mathematical forms that objectives take, each with the state that scores its sets."""
