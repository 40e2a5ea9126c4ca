//! Words that cannot be guessed.

use anyhow::Context;

/// 128 random bits.
pub(crate) fn random_word() -> anyhow::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).ok().context("the kernel gave no random numbers")?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}
