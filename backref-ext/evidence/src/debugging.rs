//! Keeps the keys in a process's memory out of core files and debuggers.

use std::io;

use rustix::process::{Resource, Rlimit, setrlimit};

/// From now on this process and its children leave no core file. On Linux, only root can attach
/// to it or read its memory.
pub fn forbid_debugging() -> io::Result<()> {
    // The limit alone does not stop a dump that is piped to a program (core(5)).
    #[cfg(target_os = "linux")]
    rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable)?;
    let (current, maximum) = (Some(0), Some(0));
    Ok(setrlimit(Resource::Core, Rlimit { current, maximum })?)
}
