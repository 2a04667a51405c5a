"""Finding the groups that a person would recognise, among the rows of a sample. docs/how-it-works.md has the recipe."""
