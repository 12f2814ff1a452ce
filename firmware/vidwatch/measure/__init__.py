"""Features of two ends in; alignment, calibration, PSNR and VQM out."""
