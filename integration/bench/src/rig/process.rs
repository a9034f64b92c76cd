//! What Linux tells of a node's process.

use std::fs;
use std::time::Duration;

use anyhow::{Context as _, Result};
use backref_net::Node;
use nix::time::ClockId;
use rustix::io::Errno;
use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

/// A node that we started.
#[derive(Clone, Copy)]
pub(crate) struct Process(u32);

impl Process {
    pub(super) fn of(node: &Node) -> Result<Self> {
        let pid = node.pid().map(Self);
        pid.with_context(|| format!("{} has stopped", node.name()))
    }

    fn read(self, file: &str) -> Result<String> {
        let path = format!("/proc/{}/{file}", self.0);
        fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
    }

    /// The processor time that it has used, in the kernel too.
    pub(crate) fn cpu_seconds(self) -> Result<f64> {
        // /proc counts in ticks of 10 ms, and a fast transfer takes only a few.
        let clock = ClockId::pid_cpu_clock_id(nix::unistd::Pid::from_raw(self.0.try_into()?))?;
        Ok(Duration::from(clock.now()?).as_secs_f64())
    }

    /// Its resident memory, with the pages of its program.
    pub(crate) fn megabytes(self) -> Result<f64> {
        let statm = self.read("statm")?;
        let pages = statm.split(' ').nth(1).context("unknown form of statm")?;
        Ok(pages.parse::<f64>()? * rustix::param::page_size() as f64 / 1e6)
    }

    pub(super) fn set_nodelay(self) -> Result<()> {
        let pid = Pid::from_raw(self.0.try_into()?).context("a process has the id 0")?;
        let process = pidfd_open(pid, PidfdFlags::empty())?;
        for entry in fs::read_dir(format!("/proc/{pid}/fd"))? {
            let number = entry?.file_name().to_string_lossy().parse()?;
            match pidfd_getfd(&process, number, PidfdGetfdFlags::empty()) {
                // This fails for whatever is not a TCP socket.
                Ok(file) => _ = rustix::net::sockopt::set_tcp_nodelay(file, true),
                Err(Errno::BADF) => {}
                Err(error) => {
                    let advice = "cannot set TCP_NODELAY for C tor, which takes Linux 5.6 and \
                                  the right to trace one's own child processes";
                    return Err(error).context(advice);
                }
            }
        }
        Ok(())
    }
}
