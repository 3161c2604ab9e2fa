"""FORMAT fields: a column for each key, from the text of the cells to blocks, and on to arrays and back to text."""
