"""One twin, epoch by epoch: score the last forecast, learn, design, simulate, analyse."""
