//! Running a command in a QEMU guest, on a stock kernel that has netem and hwsim.
//!
//! The guest has no disk and no network device. It boots meshbed itself as init, sees the host's files
//! read-only under a layer that it throws away, and talks to the host over one serial port.

mod channel;
mod init;
mod initramfs;
mod kernel;

use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use serde::{Deserialize, Serialize};

use self::channel::Message;
pub use self::channel::Stream;
pub use self::init::{events, init, is_guest, is_init};
pub use self::kernel::Kernel;

const QEMU: &str = "qemu-system-x86_64";
/// A kernel that has gone wrong ends the guest and says why, where it would otherwise hang.
const KERNEL_OPTIONS: &str =
    "console=ttyS0 panic=-1 oops=panic sysctl.kernel.hung_task_panic=1 mitigations=off";
/// KVM can be there and still hang, as under some hypervisors. One that works prints something by then.
const KVM_SILENCE: Duration = Duration::from_secs(2);
const KVM_BOOT: Duration = Duration::from_secs(20);
const EMULATED_BOOT: Duration = Duration::from_secs(300);
/// So many requests to stop end a guest that does not follow them.
const SIGNALS_TO_KILL: u32 = 3;

/// What a guest runs.
#[derive(Serialize, Deserialize)]
pub struct Job {
    /// A program of the host's; `None` is meshbed.
    pub program: Option<OsString>,
    /// Its arguments.
    pub arguments: Vec<OsString>,
    /// Its whole environment.
    pub environment: Vec<(OsString, OsString)>,
    /// The folder that it starts in.
    pub folder: OsString,
    /// The one folder of the host's that it can change: an absolute path without symbolic links.
    pub output: Option<OsString>,
}

/// Ctrl-C and its kin, held back so that they can be passed on to a guest.
pub struct Signals(SignalFd);

impl Signals {
    /// Call this before starting any thread.
    pub fn catch() -> anyhow::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT]);
        signals.thread_block()?;
        Ok(Self(SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?))
    }
}

/// Where QEMU is installed.
pub fn qemu() -> anyhow::Result<PathBuf> {
    ensure!(cfg!(target_arch = "x86_64"), "--vm works only on x86-64");
    crate::host::programs::Installed::Packaged { name: QEMU, package: "qemu-system-x86" }.path()
}

/// A guest that has booted. It ends with this value, or with the thread that made it.
pub struct Guest<'a> {
    qemu: Child,
    signals: Option<&'a Signals>,
    console: File,
    /// What has come of the next message.
    received: Vec<u8>,
    /// Whether KVM runs it.
    pub accelerated: bool,
}

impl Drop for Guest<'_> {
    fn drop(&mut self) {
        self.qemu.kill().ok();
        self.qemu.wait().ok();
    }
}

/// A file that cannot be left behind.
fn scratch_file() -> nix::Result<File> {
    memfd_create("meshbed", MFdFlags::MFD_CLOEXEC).map(File::from)
}

fn path_of(file: &File) -> String {
    format!("/proc/{}/fd/{}", std::process::id(), file.as_raw_fd())
}

/// In QEMU's options a comma is written twice.
fn share(tag: &str, folder: &Path, options: &str) -> OsString {
    use std::os::unix::ffi::{OsStrExt, OsStringExt};
    let start = format!("local,mount_tag={tag},security_model=none,multidevs=remap,{options}path=");
    let folder =
        folder.as_os_str().as_bytes().split(|&byte| byte == b',').collect::<Vec<_>>().join(&b",,"[..]);
    OsString::from_vec([start.into_bytes(), folder].concat())
}

enum GuestEvent {
    Message(Message),
    Signal(u8),
    Nothing,
    /// QEMU has ended.
    End,
}

impl<'a> Guest<'a> {
    /// Boots `kernel` with the program `meshbed` as its init, which starts `job`.
    pub fn boot(
        kernel: &Kernel,
        meshbed: &Path,
        job: &Job,
        signals: Option<&'a Signals>,
    ) -> anyhow::Result<Self> {
        let (qemu, mut image) = (qemu()?, scratch_file()?);
        initramfs::write(&mut image, kernel, meshbed, job)
            .context("cannot put the guest's first files together")?;
        let start = |accelerated| Self::start(&qemu, kernel, &image, job, signals, accelerated);
        if File::options().read(true).write(true).open("/dev/kvm").is_ok() {
            let mut guest = start(true)?;
            if guest.is_ready_within(KVM_SILENCE)?
                || (guest.console.metadata()?.len() > 0 && guest.is_ready_within(KVM_BOOT)?)
            {
                return Ok(guest);
            }
        }
        let mut guest = start(false)?;
        ensure!(guest.is_ready_within(EMULATED_BOOT)?, "the guest did not boot{}", guest.console_tail());
        Ok(guest)
    }

    fn start(
        qemu: &Path,
        kernel: &Kernel,
        image: &File,
        job: &Job,
        signals: Option<&'a Signals>,
        accelerated: bool,
    ) -> anyhow::Result<Self> {
        let (console, mut command) = (scratch_file()?, Command::new(qemu));
        let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8));
        let (accelerator, cpu, verbosity) =
            if accelerated { ("kvm", "host", "") } else { ("tcg", "max", "quiet") };
        command.args(["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-nic", "none"]);
        command.args(["-accel", accelerator, "-cpu", cpu, "-m", "2G", "-smp", &cores.to_string()]);
        command.arg("-kernel").arg(kernel.image()).args(["-initrd", &path_of(image), "-append"]);
        command.arg(format!("{KERNEL_OPTIONS} {verbosity} {}", initramfs::BOOT_OPTIONS));
        command.args(["-chardev", &format!("file,id=console,append=on,path={}", path_of(&console))]);
        command.args(["-serial", "chardev:console", "-chardev", "stdio,id=host,signal=off"]);
        command.args(["-device", "virtio-serial-pci", "-device", "virtserialport,chardev=host"]);
        command.arg("-virtfs").arg(share(init::ROOT_TAG, Path::new("/"), "readonly=on,"));
        if let Some(output) = &job.output {
            command.arg("-virtfs").arg(share(init::OUTPUT_TAG, output.as_ref(), ""));
        }
        let complaints = File::options().append(true).open(path_of(&console))?;
        // A group of its own keeps the terminal's Ctrl-C away from it.
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(complaints).process_group(0);
        crate::sandbox::supervise::end_with_this_thread(&mut command);
        let qemu = command.spawn().with_context(|| format!("cannot start {}", qemu.display()))?;
        Ok(Self { qemu, signals, console, received: Vec::new(), accelerated })
    }

    fn is_ready_within(&mut self, patience: Duration) -> anyhow::Result<bool> {
        match self.listen(Some(Instant::now() + patience))? {
            GuestEvent::Signal(_) => bail!("interrupted while the guest was booting"),
            heard => Ok(matches!(heard, GuestEvent::Message(Message::Ready))),
        }
    }

    /// Passes the job's output on until it ends, and returns its exit status.
    pub fn follow(mut self, mut output: impl FnMut(Stream, &[u8])) -> anyhow::Result<u8> {
        let mut requests = 0;
        loop {
            match self.listen(None)? {
                GuestEvent::Message(Message::Output(stream, bytes)) => output(stream, &bytes),
                GuestEvent::Message(Message::Exit(status)) => return Ok(status),
                GuestEvent::Signal(number) => {
                    requests += 1;
                    ensure!(requests < SIGNALS_TO_KILL, "the guest was ended before it had finished");
                    self.qemu.stdin.iter_mut().try_for_each(|port| port.write_all(&[number]))?;
                }
                GuestEvent::Message(Message::Ready) | GuestEvent::Nothing => {}
                GuestEvent::End => bail!("the guest stopped{}", self.console_tail()),
            }
        }
    }

    fn listen(&mut self, deadline: Option<Instant>) -> anyhow::Result<GuestEvent> {
        let port = self.qemu.stdout.as_mut().context("QEMU has no output")?;
        loop {
            if let Some(message) = Message::take(&mut self.received) {
                return Ok(GuestEvent::Message(message));
            }
            let sources = [port.as_fd()].into_iter().chain(self.signals.map(|signals| signals.0.as_fd()));
            let mut sources: Vec<_> = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if poll(&mut sources, left.map_or(Ok(PollTimeout::NONE), PollTimeout::try_from)?)? == 0 {
                return Ok(GuestEvent::Nothing);
            }
            if let Some(signal) = self.signals.and_then(|signals| signals.0.read_signal().transpose()) {
                return Ok(GuestEvent::Signal(signal?.ssi_signo as u8));
            }
            let mut bytes = [0; 1 << 16];
            match port.read(&mut bytes)? {
                0 => return Ok(GuestEvent::End),
                count => self.received.extend(&bytes[..count]),
            }
        }
    }

    /// The end of what QEMU and the guest's kernel wrote.
    fn console_tail(&mut self) -> String {
        let mut bytes = Vec::new();
        self.console.rewind().and_then(|()| self.console.read_to_end(&mut bytes)).ok();
        let text = String::from_utf8_lossy(&bytes);
        let lines: Vec<_> = text.lines().map(|line| line.replace(char::is_control, "")).collect();
        lines[lines.len().saturating_sub(60)..].iter().map(|line| format!("\n  {line}")).collect()
    }
}
