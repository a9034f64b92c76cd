//! BackRef for Arti.
