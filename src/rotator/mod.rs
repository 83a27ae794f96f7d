//! Points an antenna through Hamlib's rotctld.
