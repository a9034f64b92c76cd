//! SOCKS in front of a [`Client`](crate::Client), for a node and for an application's own process.

#![cfg_attr(not(feature = "node"), allow(dead_code))]

pub(crate) mod gateway;
pub(crate) mod hang_up;
mod own;
pub(crate) mod pump;
pub(crate) mod socks;

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};

pub use self::own::SocksListener;

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(60);

/// Enough for a SOCKS handshake. Larger reads go past it.
pub(crate) const READ_AHEAD: usize = 512;

/// An application's connection.
pub(crate) trait Socket: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Socket for T {}
