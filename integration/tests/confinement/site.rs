//! Another machine, as a network namespace. It is this one's router, and leads nowhere.

use std::fs::File;
use std::io::Read as _;
use std::os::fd::AsFd as _;
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::thread;

use rustix::thread::move_into_link_name_space;

use super::shell;

pub(super) const SITE: &str = "198.51.100.2";
pub(super) const SITE6: &str = "2001:db8:1::2";
/// This machine's addresses. The system connects from the first of each family.
pub(super) const OURS: [&str; 2] = ["198.51.100.1", "198.51.100.9"];
pub(super) const OURS6: &str = "2001:db8:1::1";

static NAMESPACE: OnceLock<File> = OnceLock::new();

/// This machine gets a default route for IPv4 only.
pub(super) fn connect() {
    let mut holder = Command::new("unshare");
    holder.args(["--net", "sh", "-c", "echo; exec cat"]);
    let holder = holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut holder = holder.unwrap();
    let ready = holder.stdout.as_mut().unwrap();
    ready.read_exact(&mut [0]).unwrap();
    let (pid, [first, second]) = (holder.id(), OURS);
    NAMESPACE.get_or_init(|| File::open(format!("/proc/{pid}/ns/net")).unwrap());
    shell(&format!(
        "ip link add out type veth peer name in netns {pid}; ip link set out up
         ip address add {first}/24 dev out; ip address add {second}/24 dev out
         ip address add {OURS6}/64 dev out nodad; ip route add default via {SITE}"
    ));
    holder.wait().unwrap();
    there(|| {
        shell(&format!(
            "ip link set in up; ip address add {SITE}/24 dev in
             ip address add {SITE6}/64 dev in nodad
             ip route add default via {first}; ip -6 route add default via {OURS6}"
        ));
    });
}

/// Does `work` on the other machine, where its sockets then stay.
pub(super) fn there<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let moved = || {
        move_into_link_name_space(NAMESPACE.get().unwrap().as_fd(), None).unwrap();
        work()
    };
    thread::scope(|scope| scope.spawn(moved).join().unwrap())
}
