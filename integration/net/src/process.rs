//! Starts, recognises and signals the nodes' processes.

use std::fs::{self, File};
use std::io::{self};
use std::os::unix::process::CommandExt as _;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::error::{Error, IoContext as _};
use crate::files::replace;
use crate::node::Node;

/// How long nodes get to end after each signal.
const GRACE: Duration = Duration::from_secs(10);

/// A process that was started for a node. Its pid may since have passed to another.
#[derive(Debug)]
pub(crate) struct Process {
    pid: u32,
    birth: String,
}

impl Process {
    /// The process last started for `node`, unless the node was then stopped on purpose.
    pub(crate) fn of(node: &Node) -> Option<Self> {
        let text = fs::read_to_string(pid_file(node)).ok()?;
        let (pid, birth) = text.split_once('\n')?;
        Some(Self {
            pid: pid.parse().ok()?,
            birth: birth.trim_end().to_owned(),
        })
    }

    pub(crate) fn pid(&self) -> u32 {
        self.pid
    }

    pub(crate) fn is_alive(&self) -> bool {
        birth(self.pid).is_some_and(|birth| birth == self.birth)
    }

    /// Does nothing if the process has ended.
    pub(crate) fn signal(&self, signal: Signal) -> io::Result<()> {
        match i32::try_from(self.pid).ok().and_then(Pid::from_raw) {
            Some(pid) if self.is_alive() => match kill_process(pid, signal) {
                Ok(()) | Err(rustix::io::Errno::SRCH) => Ok(()),
                Err(errno) => Err(errno.into()),
            },
            _ => Ok(()),
        }
    }
}

fn pid_file(node: &Node) -> PathBuf {
    node.dir.join("pid")
}

/// Sends a command's output to the end of the node's log.
pub(crate) fn log_to(node: &Node) -> Result<File, Error> {
    let path = node.log();
    let opened = File::options().create(true).append(true).open(&path);
    opened.doing("write", &path)
}

/// Runs `command` as `node`. A detached node is out of reach of the terminal's Ctrl-C.
pub(crate) fn spawn(node: &Node, mut command: Command, detached: bool) -> Result<(), Error> {
    command
        .current_dir(&node.dir)
        .stdin(Stdio::null())
        .stdout(log_to(node)?)
        .stderr(log_to(node)?);
    if detached {
        command.process_group(0);
    }
    let mut child = command
        .spawn()
        .doing("run", command.get_program().as_ref())?;

    // A child that has already ended has no birth, and is then found to be dead.
    let record = format!(
        "{}\n{}\n",
        child.id(),
        birth(child.id()).unwrap_or_default()
    );
    let recorded = replace(&pid_file(node), &record);
    if recorded.is_err() {
        // Nothing could find it later.
        let _ = child.kill();
    }
    thread::spawn(move || child.wait());
    recorded
}

/// Ends the nodes, by force if need be, and returns when they are gone.
pub(crate) fn stop(nodes: &[&Node]) -> Result<(), Error> {
    let mut left: Vec<_> = nodes
        .iter()
        .filter_map(|&node| Some((node, Process::of(node)?)))
        .collect();
    let mut refusal = None;
    for signal in [Signal::TERM, Signal::KILL] {
        left.retain(|(node, process)| match process.signal(signal) {
            Ok(()) => true,
            Err(e) => {
                refusal = Some(node.failed(format!("cannot be stopped by this user ({e})")));
                false
            }
        });
        let deadline = Instant::now() + GRACE;
        while !left.is_empty() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(20));
            for (node, _) in left.extract_if(.., |(_, process)| !process.is_alive()) {
                // If it stays, the node merely looks as if it had crashed.
                let _ = fs::remove_file(pid_file(node));
            }
        }
    }
    let survivor = left
        .first()
        .map(|(node, _)| node.failed("survived SIGKILL"));
    refusal.or(survivor).map_or(Ok(()), Err)
}

/// What tells a running process from any other that has had its pid.
#[cfg(target_os = "linux")]
fn birth(pid: u32) -> Option<String> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    // Fields from the third on, in the order of proc_pid_stat(5).
    let fields: Vec<_> = stat.rsplit_once(')')?.1.split_whitespace().collect();
    let (state, threads, started) = (*fields.first()?, *fields.get(17)?, *fields.get(19)?);
    // A zombie's sockets stay open until its last thread has gone.
    if matches!(state, "Z" | "X") && matches!(threads, "0" | "1") {
        return None;
    }
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    Some(format!("{}/{started}", boot.trim()))
}

/// What tells a running process from any other that has had its pid.
#[cfg(not(target_os = "linux"))]
fn birth(pid: u32) -> Option<String> {
    let output = Command::new("ps")
        .args(["-o", "stat=", "-o", "lstart=", "-p", &pid.to_string()])
        .envs([("LC_ALL", "C"), ("TZ", "UTC")])
        .output()
        .ok()?;
    let text = String::from_utf8_lossy(&output.stdout);
    let (state, started) = text.trim().split_once(' ')?;
    (!state.starts_with('Z')).then(|| started.trim().to_owned())
}

impl Node {
    /// The node's process, if it is running now.
    pub fn pid(&self) -> Option<u32> {
        Process::of(self).filter(Process::is_alive).map(|p| p.pid())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pid_that_has_passed_to_another_process_is_not_signalled() {
        let dir = tempfile::tempdir().unwrap();
        let node = Node::new("n0".into(), dir.path().into(), Default::default());
        let mut sleep = Command::new("sleep");
        sleep.arg("30");
        spawn(&node, sleep, true).unwrap();
        let process = Process::of(&node).unwrap();
        let true_record = fs::read(pid_file(&node)).unwrap();
        assert_eq!(node.pid(), Some(process.pid));

        fs::write(pid_file(&node), format!("{}\nearlier\n", process.pid)).unwrap();
        assert_eq!(node.pid(), None);
        stop(&[&node]).unwrap();
        assert!(process.is_alive());

        fs::write(pid_file(&node), true_record).unwrap();
        stop(&[&node]).unwrap();
        assert!(!process.is_alive());
    }
}
