//! No randomness. The verifier needs none, so every request fails.
//!
//! Later versions of the crate have this built in, and scripts/page chooses it.

pub use std::io::Error;

pub fn getrandom(_: &mut [u8]) -> Result<(), Error> {
    Err(std::io::ErrorKind::Unsupported.into())
}
