//! Empty. Several crates name it, but with no clock and no randomness none of them uses it.
