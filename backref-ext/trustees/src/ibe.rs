//! Encryption to an identity, whose key is a BLS signature on that identity.
//!
//! The same scheme serves where one party holds the whole secret: dealings are encrypted to a
//! trustee's ceremony key, and shares to a requester's key. The holder can then open a single
//! ciphertext in public, by showing a signature that anyone can check.

use chacha20poly1305::aead::Aead as _;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit as _};
use commonware_codec::Encode as _;
use commonware_cryptography::bls12381::primitives::group::{G1, G2, Private};
use commonware_cryptography::bls12381::primitives::ops;
use commonware_cryptography::bls12381::primitives::variant::MinSig;
use commonware_cryptography::bls12381::tle::{self, Block, Ciphertext};
use zeroize::Zeroizing;

use crate::encoding::decode;
use crate::labels::{Labelled, NAMESPACE};

/// The length of a wrapped key.
pub(crate) const WRAP_LEN: usize = 160;

/// The length of an [`IdentityKey`], or of a share of one.
pub(crate) const IDENTITY_KEY_LEN: usize = 48;

/// What sealing adds.
pub(crate) const TAG_LEN: usize = 16;

/// A symmetric key, which seals one message and no more.
pub(crate) type Key = Zeroizing<[u8; 32]>;

/// What unwraps every key that was wrapped for one identity.
pub(crate) type IdentityKey = G1;

pub(crate) fn random_key() -> Key {
    Zeroizing::new(rand::random())
}

/// The result does not show the identity, even to someone who guesses it.
pub(crate) fn wrap(to: &G2, identity: &Labelled, key: &[u8; 32]) -> Vec<u8> {
    let (target, block) = ((NAMESPACE, identity.as_bytes()), Block::new(*key));
    let wrapped = tle::encrypt::<_, MinSig>(&mut rand::rng(), *to, target, &block);
    let wrapped = wrapped.expect("decoding refuses the identity point as a key");
    wrapped.encode().into()
}

/// `None` unless `wrapped` is intact and was made for this key's identity.
pub(crate) fn unwrap(key: &IdentityKey, wrapped: &[u8]) -> Option<Key> {
    let block = tle::decrypt(key, &decode::<Ciphertext<MinSig>>(wrapped)?)?;
    <[u8; 32]>::try_from(&block[..]).ok().map(Zeroizing::new)
}

pub(crate) fn public(secret: &Private) -> G2 {
    ops::compute_public::<MinSig>(secret)
}

/// Signs `identity`. With a share of a secret, it gives a share of the key.
pub(crate) fn extract(secret: &Private, identity: &Labelled) -> IdentityKey {
    ops::sign_message::<MinSig>(secret, NAMESPACE, identity.as_bytes())
}

/// Whether [`extract`] made `key`, from the secret half of `public`.
pub(crate) fn is_extracted(public: &G2, identity: &Labelled, key: &IdentityKey) -> bool {
    ops::verify_message::<MinSig>(public, NAMESPACE, identity.as_bytes(), key).is_ok()
}

/// The nonce is fixed, since no [`Key`] is used twice.
pub(crate) fn seal(key: &Key, message: &[u8]) -> Vec<u8> {
    let sealed = ChaCha20Poly1305::new((&**key).into()).encrypt(&[0; 12].into(), message);
    sealed.expect("a message is far below the limit")
}

pub(crate) fn unseal(key: &Key, sealed: &[u8]) -> Option<Vec<u8>> {
    let cipher = ChaCha20Poly1305::new((&**key).into());
    cipher.decrypt(&[0; 12].into(), sealed).ok()
}
