"""One video with no reference: unpacking, freeze, picture loss and blockiness."""
