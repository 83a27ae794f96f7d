//! Elements, look angles, Doppler and the pass search. No I/O.
