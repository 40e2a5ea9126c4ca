//! The log on standard error, which no neighbour can make grow without limit.

use std::io::{self, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::Level;

/// So many lines may come at once, and after that one per `PAUSE`.
const BURST: u32 = 1000;
const PAUSE: Duration = Duration::from_millis(200);

/// The levels that trace routes and messages are asked for in order to see everything, and have no limit.
pub(crate) fn start(level: Level) {
    let pause = if level <= Level::INFO { PAUSE } else { Duration::ZERO };
    let writer = Mutex::new(Limited { sink: io::stderr(), pause, busy_until: Instant::now(), left_out: 0 });
    tracing_subscriber::fmt().with_writer(writer).with_target(false).with_max_level(level).init();
}

/// Each write is one line.
struct Limited<W> {
    sink: W,
    pause: Duration,
    /// When the lines so far would have been written, at one per `pause`.
    busy_until: Instant,
    left_out: u64,
}

impl<W: Write> Limited<W> {
    fn line(&mut self, now: Instant, line: &[u8]) -> io::Result<()> {
        if self.busy_until > now + self.pause * (BURST - 1) {
            self.left_out += 1;
            return Ok(());
        }
        self.busy_until = self.busy_until.max(now) + self.pause;
        if self.left_out > 0 {
            let note = format!("({} lines left out)\n", std::mem::take(&mut self.left_out));
            self.sink.write_all(note.as_bytes())?;
        }
        self.sink.write_all(line)
    }
}

impl<W: Write> Write for Limited<W> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // A full disk is no reason to stop routing.
        self.line(Instant::now(), line).ok();
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_lines_is_cut_short_and_counted() {
        let now = Instant::now();
        let mut log = Limited { sink: Vec::new(), pause: PAUSE, busy_until: now, left_out: 0 };
        (0..BURST + 7).for_each(|_| log.line(now, b"again\n").unwrap());
        log.line(now + PAUSE, b"later\n").unwrap();
        let expected = "again\n".repeat(BURST as usize) + "(7 lines left out)\nlater\n";
        assert_eq!(String::from_utf8(log.sink).unwrap(), expected);
    }
}
