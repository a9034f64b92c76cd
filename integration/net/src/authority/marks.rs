//! Our lines in `approved-routers`, the file in which C tor reads which keys to leave out.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt as _;
use std::path::Path;

use backref_files::if_present;

use crate::error::{Error, IoContext as _, unusable};
use crate::files::replace;

const FILE: &str = "approved-routers";

/// Why a relay is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Expelled,
    Stranger,
    Misnamed,
    Down,
}

impl Mark {
    const ALL: [Self; 4] = [Self::Expelled, Self::Stranger, Self::Misnamed, Self::Down];

    pub(super) fn reason(self) -> &'static str {
        match self {
            Self::Expelled => "expelled",
            Self::Stranger => "not admitted",
            Self::Misnamed => "admitted under another nickname",
            Self::Down => "not answering",
        }
    }

    /// C tor forgets a rejected relay. It keeps the descriptor of an invalid one, which is in no
    /// consensus either, so that relay need not publish again to come back.
    pub(super) fn is_final(self) -> bool {
        matches!(self, Self::Expelled | Self::Stranger)
    }

    fn line(self, key: &str) -> String {
        let verb = if self.is_final() { "reject" } else { "invalid" };
        format!("!{verb} {key} # backref: {}", self.reason())
    }
}

pub(super) struct Marks {
    /// By Ed25519 key, the oldest first.
    pub(super) ours: Vec<(String, Mark)>,
    /// What the operator has written there.
    others: Vec<String>,
}

impl Marks {
    pub(super) fn read(dir: &Path) -> Result<Self, Error> {
        let path = dir.join(FILE);
        let text = if_present(fs::read_to_string(&path)).doing("read", &path)?;
        let (mut ours, mut others) = (Vec::new(), Vec::new());
        for line in text.unwrap_or_default().lines() {
            let key = line.split(' ').nth(1).unwrap_or_default();
            match Mark::ALL.into_iter().find(|mark| mark.line(key) == line) {
                Some(mark) => ours.push((key.to_owned(), mark)),
                None => others.push(line.to_owned()),
            }
        }
        Ok(Self { ours, others })
    }

    pub(super) fn write(&self, dir: &Path) -> Result<(), Error> {
        let ours = self.ours.iter().map(|(key, mark)| mark.line(key));
        let lines = self.others.iter().cloned().chain(ours);
        replace(
            &dir.join(FILE),
            &String::from_iter(lines.map(|it| it + "\n")),
        )
    }

    pub(super) fn has(&self, key: &str, mark: Mark) -> bool {
        self.ours.iter().any(|it| it.0 == key && it.1 == mark)
    }
}

/// Whether the authority in `dir` leaves out the relay with this key for not answering.
pub(crate) fn is_marked_down(dir: &Path, key: &str) -> bool {
    Marks::read(dir).is_ok_and(|marks| marks.has(key, Mark::Down))
}

/// Keeps the commands and the watcher from changing an authority's files at once.
pub(super) fn lock(dir: &Path) -> Result<File, Error> {
    let folder = File::open(dir).doing("open", dir)?;
    // C tor stops if it cannot read what was written.
    if folder.metadata().doing("open", dir)?.uid() != rustix::process::geteuid().as_raw() {
        let problem = "it is another user's; run this as the user that runs the authority";
        return Err(unusable(dir, problem));
    }
    folder.lock().doing("lock", dir)?;
    Ok(folder)
}
