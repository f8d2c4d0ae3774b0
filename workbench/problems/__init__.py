"""The built-in problems: for each, its files, its model values, what a method receives, and its picture."""
