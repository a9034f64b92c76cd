//! Runs several checks on one network, because starting one is what takes the time.

use std::env;
use std::panic::{self, AssertUnwindSafe};
use std::time::Instant;

use super::TestNet;

pub(crate) type Check = (&'static str, fn(&TestNet));

/// `checks![first, second]` pairs each function with its name, for [`run_checks`].
macro_rules! checks {
    ($($check:path),* $(,)?) => {
        &[$((stringify!($check), $check as fn(&$crate::harness::TestNet))),*]
    };
}
pub(crate) use checks;

/// Runs the checks in order, goes on past any that fail, and then fails naming them.
///
/// If `BACKREF_CHECK` is set, only those whose names hold it are run.
#[track_caller]
pub(crate) fn run_checks(net: &TestNet, checks: &[Check]) {
    let wanted = env::var("BACKREF_CHECK").unwrap_or_default();
    let mut failed = Vec::new();
    for (name, check) in checks.iter().filter(|(name, _)| name.contains(&wanted)) {
        let began = Instant::now();
        let passed = panic::catch_unwind(AssertUnwindSafe(|| check(net))).is_ok();
        let verdict = if passed { "ok" } else { "FAILED" };
        println!("check {name} ... {verdict} ({:.1?})", began.elapsed());
        if !passed {
            failed.push(name);
        }
    }
    assert!(failed.is_empty(), "these checks failed: {failed:?}");
}
