//! Chooses ports that are free now and likely to stay so.
//!
//! Ports come in blocks, from outside the range that the kernel gives to outgoing connections.
//! A launcher keeps each block's first port bound, as its claim, until its nodes hold the rest;
//! so launchers running side by side, as any user, never choose the same ones.

use std::fs;
use std::net::{Ipv6Addr, TcpListener, UdpSocket};
use std::ops::RangeInclusive;

use rand::seq::SliceRandom as _;

use crate::Error;
use crate::node::loopback;

const BLOCK: u16 = 32;
/// Most services listen below this.
const LOWEST: u16 = 12_000;
const USUAL_EPHEMERAL: RangeInclusive<u16> = 32_768..=u16::MAX;

/// Hands out ports, and keeps other launchers off them until it is dropped.
#[derive(Debug)]
pub(crate) struct PortClaim {
    /// The first port of each block not yet tried; the best are last.
    untried: Vec<u16>,
    claims: Vec<TcpListener>,
    spare: Vec<u16>,
}

impl PortClaim {
    pub(crate) fn new() -> Self {
        let ephemeral = ephemeral_range().unwrap_or(USUAL_EPHEMERAL);
        let mut untried: Vec<u16> = (LOWEST..u16::MAX - BLOCK).step_by(BLOCK.into()).collect();
        untried.shuffle(&mut rand::rng());
        untried.sort_by_key(|first| {
            !ephemeral.contains(first) && !ephemeral.contains(&(first + BLOCK - 1))
        });
        Self {
            untried,
            claims: Vec::new(),
            spare: Vec::new(),
        }
    }

    pub(crate) fn take(&mut self) -> Result<u16, Error> {
        loop {
            if let Some(port) = self.spare.pop() {
                return Ok(port);
            }
            let first = self.untried.pop().ok_or(Error::NoFreePorts)?;
            let rest = first + 1..first + BLOCK;
            if let Ok(claim) = TcpListener::bind(loopback(first))
                && rest.clone().all(is_free)
            {
                self.claims.push(claim);
                self.spare.extend(rest.rev());
            }
        }
    }
}

pub(crate) fn is_free(port: u16) -> bool {
    let in_use = |e: std::io::Error| e.kind() == std::io::ErrorKind::AddrInUse;
    TcpListener::bind(loopback(port)).is_ok()
        && UdpSocket::bind(loopback(port)).is_ok()
        && !TcpListener::bind((Ipv6Addr::LOCALHOST, port)).is_err_and(in_use)
}

pub(crate) fn has_ipv6() -> bool {
    TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok()
}

fn ephemeral_range() -> Option<RangeInclusive<u16>> {
    let text = fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range").ok()?;
    let mut bounds = text.split_whitespace().map(str::parse);
    Some(bounds.next()?.ok()?..=bounds.next()?.ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_that_is_claimed_or_partly_used_is_passed_over() {
        let mut first = PortClaim::new();
        let port = first.take().unwrap();
        assert!(!ephemeral_range().unwrap_or(USUAL_EPHEMERAL).contains(&port));

        let only_that_block = || PortClaim {
            untried: vec![port - 1],
            ..PortClaim::new()
        };
        assert!(matches!(only_that_block().take(), Err(Error::NoFreePorts)));

        let _node = TcpListener::bind(loopback(port + 3)).unwrap();
        drop(first);
        assert!(matches!(only_that_block().take(), Err(Error::NoFreePorts)));
    }
}
