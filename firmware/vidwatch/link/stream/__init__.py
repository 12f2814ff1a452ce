"""The features of each frame: what they are, their packets, and the PSNR that they give."""
