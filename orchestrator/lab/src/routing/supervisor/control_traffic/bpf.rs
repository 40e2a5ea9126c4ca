//! Classic BPF programs, written as nested conditions so that no jump is counted by hand.

use libc::{BPF_ABS, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_LD, BPF_RET, sock_filter};
use socket2::SockFilter;

/// Instructions that either return, or go on with whatever follows them.
pub(super) type Code = Vec<sock_filter>;

pub(super) fn assemble(code: Code) -> Vec<SockFilter> {
    code.into_iter().map(|one| SockFilter::new(one.code, one.jt, one.jf, one.k)).collect()
}

pub(super) fn statement(code: u32, value: u32) -> Code {
    vec![sock_filter { code: code as u16, jt: 0, jf: 0, k: value }]
}

/// Loads a field of the frame. `size` is `BPF_B`, `BPF_H` or `BPF_W`.
pub(super) fn load(size: u32, offset: u32) -> Code {
    statement(BPF_LD | size | BPF_ABS, offset)
}

/// Loads one of the `SKF_AD_*` facts about the frame.
pub(super) fn load_ancillary(what: i32) -> Code {
    load(libc::BPF_W, (libc::SKF_AD_OFF + what).cast_unsigned())
}

pub(super) fn accept() -> Code {
    statement(BPF_RET, u32::MAX)
}

pub(super) fn reject() -> Code {
    statement(BPF_RET, 0)
}

/// Jumps over `code`, if it is placed before that.
pub(super) fn skip(code: &Code) -> Code {
    statement(BPF_JMP | BPF_JA, code.len() as u32)
}

/// Runs `body` if the comparison of what was loaded with `value` has this `outcome`.
pub(super) fn branch(comparison: u32, value: u32, outcome: bool, body: Code) -> Code {
    let test = |to_body: u8, otherwise: u8| {
        let (jt, jf) = if outcome { (to_body, otherwise) } else { (otherwise, to_body) };
        vec![sock_filter { code: (BPF_JMP | comparison) as u16, jt, jf, k: value }]
    };
    match u8::try_from(body.len()) {
        Ok(length) => [test(0, length), body].concat(),
        Err(_) => [test(1, 0), skip(&body), body].concat(),
    }
}

pub(super) fn if_equal(value: u32, body: Code) -> Code {
    branch(BPF_JEQ, value, true, body)
}

pub(super) fn unless_equal(value: u32, body: Code) -> Code {
    branch(BPF_JEQ, value, false, body)
}

pub(super) fn if_between(first: u32, last: u32, body: Code) -> Code {
    branch(BPF_JGE, first, true, branch(BPF_JGT, last, false, body))
}

pub(super) fn accept_any_of(values: impl IntoIterator<Item = u32>) -> Code {
    let otherwise = values.into_iter().fold(skip(&accept()), |body, value| unless_equal(value, body));
    [otherwise, accept()].concat()
}
