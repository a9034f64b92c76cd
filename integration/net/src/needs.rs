//! What a network needs of this machine.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::error::unusable;
use crate::programs::{self, ARTI, TOR};
use crate::{Description, Error, Launcher, ports};

impl Launcher {
    /// Everything that keeps this machine from running a network. It is empty if nothing does.
    pub fn obstacles(&self, description: &Description) -> Vec<Error> {
        let kinds = || description.nodes.iter().map(|(_, kind)| kind);
        let mut found = Vec::new();
        if description.needs_ipv6 && !ports::has_ipv6() {
            found.push(Error::NoIpv6);
        }
        found.extend(TOR.find(None).and_then(|_| programs::gencert()).err());
        if kinds().any(|kind| kind.arti) {
            let serves = kinds().any(|kind| kind.arti && kind.onion_service);
            let arti = ARTI.find(None);
            found.extend(arti.and_then(|arti| check_arti(&arti, serves)).err());
        }
        found
    }

    pub(crate) fn check_machine(&self, description: &Description) -> Result<(), Error> {
        let first = self.obstacles(description).into_iter().next();
        first.map_or(Ok(()), Err)
    }
}

fn check_arti(arti: &Path, serves: bool) -> Result<(), Error> {
    let mut help = Command::new(arti);
    help.args(["hss", "--help"]).stdin(Stdio::null());
    if !serves || help.output().is_ok_and(|ran| ran.status.success()) {
        return Ok(());
    }
    let problem = "it was built without onion services; set CHUTNEY_ARTI to one from \
                   `cargo install arti --features onion-service-service`";
    Err(unusable(arti, problem))
}
