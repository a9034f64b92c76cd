//! No clock. The verifier judges each document at a signed time, and here `now` panics.
//!
//! With the real crate's `Instant`, `saturating-time` 0.5.0 does not compile for WebAssembly.

pub use std::time::{Instant, SystemTime};

pub mod web {
    pub trait SystemTimeExt {
        fn to_std(self) -> std::time::SystemTime;
    }

    impl SystemTimeExt for std::time::SystemTime {
        fn to_std(self) -> Self {
            self
        }
    }
}
