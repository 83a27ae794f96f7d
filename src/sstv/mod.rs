//! Slow-scan television: modes, encoder and decoder. No I/O.
