//! Arti's `[logging]` section. The program does the logging, since a library must not.

use std::path::PathBuf;
use std::time::Duration;

use arti_client::config::CfgPath;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use tracing_subscriber::EnvFilter;

use super::config::expand;

/// What the `[logging]` section asks for, besides the console's filter.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Logging {
    #[serde(deserialize_with = "some_filter")]
    pub(super) console: Option<String>,
    /// The files to log to.
    pub files: Vec<LogFile>,
    /// What times are rounded down to, if anything.
    #[serde(with = "humantime_serde")]
    pub time_granularity: Option<Duration>,
    pub(super) protocol_warnings: bool,
}

/// One entry of `logging.files`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LogFile {
    /// An absolute path. A file that rotates has the date after it.
    #[serde(deserialize_with = "path")]
    pub path: PathBuf,
    /// Which lines it gets, as a valid filter of `tracing-subscriber`.
    #[serde(deserialize_with = "filter")]
    pub filter: String,
    /// When to start a new file.
    #[serde(default)]
    pub rotate: LogRotation,
}

/// When to start a new log file.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogRotation {
    /// Keep to one.
    #[default]
    Never,
    /// Each hour.
    Hourly,
    /// Each day.
    Daily,
}

fn path<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
    expand(&CfgPath::deserialize(deserializer)?).map_err(D::Error::custom)
}

fn filter<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let filter = String::deserialize(deserializer)?;
    match EnvFilter::try_new(&filter) {
        Ok(_) => Ok(filter),
        Err(_) => Err(D::Error::custom("expected a filter such as \"info\"")),
    }
}

fn some_filter<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    filter(deserializer).map(Some)
}
