"""What the three kinds of archive share: the handle, the options and the loops that pack and unpack."""
