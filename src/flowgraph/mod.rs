//! FutureSDR blocks around the signal processing, and the loader of chains.
