//! A terminal of its own for a command in a node.
//!
//! The user's terminal belongs to processes outside the lab's PID namespace, so a shell inside cannot
//! use it for job control.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use nix::sys::signal::{SigSet, Signal};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions, Termios};

static ORIGINAL: OnceLock<Termios> = OnceLock::new();

/// Notes the settings of the user's terminal, and returns whether there is one.
pub(crate) fn remember() -> bool {
    let settings = termios::tcgetattr(io::stdin()).ok().filter(|_| io::stdout().is_terminal());
    settings.is_some_and(|settings| ORIGINAL.set(settings).is_ok())
}

/// Puts those settings back.
pub(crate) fn restore() {
    ORIGINAL.get().map(|settings| termios::tcsetattr(io::stdin(), OptionalActions::Drain, settings));
}

/// Runs `command` on a new terminal that mirrors the user's, and returns its exit status.
pub(crate) fn run(mut command: Command) -> io::Result<i32> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let master = File::from(pty::openpt(flags)?);
    pty::unlockpt(&master)?;
    let (slave, mut settings) = (pty::ioctl_tiocgptpeer(&master, flags)?, termios::tcgetattr(io::stdin())?);
    termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
    let resize = |master: &File| termios::tcsetwinsize(master, termios::tcgetwinsize(io::stdin())?);
    resize(&master)?;

    let errors = if io::stderr().is_terminal() { slave.try_clone()?.into() } else { Stdio::inherit() };
    command.stdin(slave.try_clone()?).stdout(slave).stderr(errors);
    #[expect(unsafe_code)]
    // SAFETY: between fork and exec the closure makes two system calls.
    unsafe {
        command.pre_exec(|| {
            Ok(rustix::process::setsid()
                .and_then(|_| rustix::process::ioctl_tiocsctty(rustix::stdio::stdin()))?)
        })
    };
    let mut child = command.spawn()?;
    // It holds copies of the terminal, whose end the master must see.
    drop(command);

    settings.make_raw();
    termios::tcsetattr(io::stdin(), OptionalActions::Drain, &settings)?;
    let (mut keyboard, window, resized) =
        (master.try_clone()?, master.try_clone()?, SigSet::from(Signal::SIGWINCH));
    resized.thread_block()?;
    std::thread::spawn(move || io::copy(&mut io::stdin(), &mut keyboard));
    std::thread::spawn(move || while resized.wait().is_ok() && resize(&window).is_ok() {});
    // The terminal hangs up when the command ends, even if others still hold it.
    let mut buffer = [0; 16_384];
    while let Ok(length @ 1..) = (&master).read(&mut buffer)
        && io::stdout().write_all(&buffer[..length]).and_then(|()| io::stdout().flush()).is_ok()
    {}
    restore();
    let status = child.wait()?;
    Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1))
}
