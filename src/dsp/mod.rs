//! Signal processing: slices in, slices out, no I/O and no clock.
