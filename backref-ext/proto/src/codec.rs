//! Helpers for the binary and text encodings.

use std::net::IpAddr;

use base64ct::{Base64Unpadded, Encoding as _};

use crate::DecodeError;

/// A cursor over untrusted bytes.
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    /// Reads one value with `read`, which must use all of `bytes`.
    pub(crate) fn whole<T>(
        bytes: &'a [u8],
        read: impl FnOnce(&mut Self) -> Result<T, DecodeError>,
    ) -> Result<T, DecodeError> {
        let mut reader = Self(bytes);
        let value = read(&mut reader)?;
        if !reader.0.is_empty() {
            return Err(DecodeError::TrailingBytes);
        }
        Ok(value)
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8], DecodeError> {
        self.0.split_off(..len).ok_or(DecodeError::Truncated)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let (head, rest) = self.0.split_first_chunk().ok_or(DecodeError::Truncated)?;
        self.0 = rest;
        Ok(*head)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, DecodeError> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, DecodeError> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, DecodeError> {
        self.array().map(u32::from_be_bytes)
    }

    /// Reads a format's version byte, which must be `known`.
    pub(crate) fn version(&mut self, known: u8) -> Result<(), DecodeError> {
        match self.u8()? {
            found if found == known => Ok(()),
            found => Err(DecodeError::Version(found)),
        }
    }

    /// Reads what [`write_optional`] wrote, with `read`.
    pub(crate) fn optional<T>(
        &mut self,
        what: &'static str,
        read: impl FnOnce(&mut Self) -> Result<T, DecodeError>,
    ) -> Result<Option<T>, DecodeError> {
        match self.u8()? {
            0 => Ok(None),
            1 => read(self).map(Some),
            _ => Err(DecodeError::Invalid(what)),
        }
    }

    pub(crate) fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }
}

/// Writes 0, or 1 and the value.
pub(crate) fn write_optional(bytes: &mut Vec<u8>, value: Option<impl AsRef<[u8]>>) {
    bytes.push(value.is_some().into());
    bytes.extend(value.iter().flat_map(AsRef::as_ref));
}

pub(crate) fn write_ip(bytes: &mut Vec<u8>, ip: Option<IpAddr>) {
    match ip {
        None => bytes.push(0),
        Some(IpAddr::V4(ip)) => bytes.extend([4].into_iter().chain(ip.octets())),
        Some(IpAddr::V6(ip)) => bytes.extend([6].into_iter().chain(ip.octets())),
    }
}

pub(crate) fn read_ip(reader: &mut Reader<'_>) -> Result<Option<IpAddr>, DecodeError> {
    match reader.u8()? {
        0 => Ok(None),
        4 => Ok(Some(reader.array::<4>()?.into())),
        6 => Ok(Some(reader.array::<16>()?.into())),
        _ => Err(DecodeError::Invalid("address family")),
    }
}

pub(crate) fn to_base64(bytes: &[u8]) -> String {
    Base64Unpadded::encode_string(bytes)
}

/// Decodes base64, with or without padding, into `what`.
pub(crate) fn from_base64<T: for<'a> TryFrom<&'a [u8]>>(
    text: &str,
    what: &'static str,
) -> Result<T, DecodeError> {
    Base64Unpadded::decode_vec(text.trim_end_matches('='))
        .ok()
        .and_then(|bytes| T::try_from(&bytes).ok())
        .ok_or(DecodeError::Invalid(what))
}

/// Implements serde as a string, through `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($($name:ty),+) => {$(
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?
                    .parse()
                    .map_err(serde::de::Error::custom)
            }
        }
    )+};
}
pub(crate) use serde_as_text;

/// Implements `Display`, `FromStr` and serde as unpadded base64, for a newtype over bytes.
macro_rules! base64_text {
    ($name:ty, $what:literal) => {
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&$crate::codec::to_base64(self.0.as_ref()))
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::DecodeError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $crate::codec::from_base64(text, $what).map(Self)
            }
        }

        $crate::codec::serde_as_text!($name);
    };
}
pub(crate) use base64_text;

/// Implements a `Debug` that shows the type's name alone, for values that must stay out of logs.
macro_rules! redacted_debug {
    ($($name:ident),+) => {$(
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(concat!(stringify!($name), "(..)"))
            }
        }
    )+};
}
pub(crate) use redacted_debug;
