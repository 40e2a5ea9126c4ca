//! What the guest says on its serial port. The host says only the numbers of signals, one byte each.

/// Where the job wrote something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    /// Standard output.
    Output,
    /// Standard error.
    Error,
    /// The pipe that [`events`](super::events) opens.
    Events,
}

impl Stream {
    pub(super) const ALL: [Self; 3] = [Self::Output, Self::Error, Self::Events];
}

#[derive(Debug, PartialEq)]
pub(super) enum Message {
    /// The job has started.
    Ready,
    Output(Stream, Vec<u8>),
    Exit(u8),
}

const READY: u8 = 3;
const EXIT: u8 = 4;

impl Message {
    /// A byte for its kind, four for the length of the rest, and the rest.
    pub(super) fn encode(&self) -> Vec<u8> {
        let (kind, body) = match self {
            Self::Ready => (READY, &[][..]),
            Self::Output(stream, bytes) => (*stream as u8, &bytes[..]),
            Self::Exit(status) => (EXIT, std::slice::from_ref(status)),
        };
        [&[kind][..], &(body.len() as u32).to_le_bytes(), body].concat()
    }

    /// Takes the first message out of `received`, if all of it is there.
    pub(super) fn take(received: &mut Vec<u8>) -> Option<Self> {
        let (&[kind, ref length @ ..], rest) = received.split_first_chunk::<5>()?;
        let body = rest.get(..u32::from_le_bytes(*length) as usize)?.to_vec();
        received.drain(..5 + body.len());
        Some(match (Stream::ALL.get(usize::from(kind)), &body[..]) {
            (Some(&stream), _) => Self::Output(stream, body),
            (None, &[status]) => Self::Exit(status),
            (None, _) => Self::Ready,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_survive_arriving_a_byte_at_a_time() {
        let sent = [Message::Ready, Message::Output(Stream::Events, vec![EXIT]), Message::Exit(130)];
        let mut received = Vec::new();
        let heard = sent.iter().flat_map(Message::encode).filter_map(|byte| {
            received.push(byte);
            Message::take(&mut received)
        });
        assert_eq!(heard.collect::<Vec<_>>(), sent);
    }
}
